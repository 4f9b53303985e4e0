//! Which slots to move, so that the primaries have equal shares.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use ochre_protocol::Slot;

use super::Move;
use crate::cluster::slots::Slots;
use crate::cluster::table::NodeId;

type Holdings = BTreeMap<NodeId, Slots>;

/// The slots of each primary in a new cluster. The bounds are those that redis-cli picks.
pub(in crate::cluster) fn initial(primaries: usize) -> Vec<Slots> {
    let bound = |place: usize| (place * Slot::COUNT + primaries / 2) / primaries;
    let share = |place| Slot::all().take(bound(place + 1)).skip(bound(place)).collect();
    (0..primaries).map(share).collect()
}

/// The fewest moves after which no primary has two slots more than another.
pub(in crate::cluster) fn even_out(holdings: &Holdings) -> Vec<Move> {
    let mut by_wealth = Vec::from_iter(holdings);
    by_wealth.sort_by_key(|(_, slots)| Reverse(slots.len()));
    let (total, count) = (holdings.values().map(Slots::len).sum::<usize>(), holdings.len());
    let quota = |rank| total / count + usize::from(rank < total % count);
    let quotas = by_wealth.iter().enumerate().map(|(rank, (id, _))| (*id, quota(rank)));
    meet_quotas(holdings, &quotas.collect())
}

/// Gives each slot of `leaver` to whichever other primary then has the fewest. `None` if there is
/// no other.
pub(in crate::cluster) fn drain(holdings: &Holdings, leaver: &NodeId) -> Option<Vec<Move>> {
    let mut quotas = BTreeMap::from_iter(holdings.iter().map(|(id, slots)| (id, slots.len())));
    for _ in 0..quotas.remove(leaver).unwrap_or(0) {
        *quotas.values_mut().min()? += 1;
    }
    quotas.insert(leaver, 0);
    Some(meet_quotas(holdings, &quotas))
}

/// A primary gives its highest slots, which keeps runs long.
fn meet_quotas(holdings: &Holdings, quotas: &BTreeMap<&NodeId, usize>) -> Vec<Move> {
    let want = |(id, slots): (_, &Slots)| (id, quotas[id].saturating_sub(slots.len()));
    let mut wants: Vec<(&NodeId, usize)> = holdings.iter().map(want).collect();
    let mut moves = Vec::new();
    for (from, slots) in holdings {
        let mut spare = slots.iter().skip(quotas[from]);
        for (to, wanted) in &mut wants {
            let slots = Slots::from_iter(spare.by_ref().take(*wanted));
            *wanted -= slots.len();
            if !slots.is_empty() {
                moves.push(Move { from: from.clone(), to: (*to).clone(), slots });
            }
        }
    }
    moves
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::survey::sketch::id;

    fn holdings(counts: &[usize]) -> Holdings {
        let mut slots = Slot::all();
        ('a'..).zip(counts).map(|(name, n)| (id(name), slots.by_ref().take(*n).collect())).collect()
    }

    /// Carries out the first `most` moves of a slot, and says how many there were.
    fn apply(holdings: &mut Holdings, moves: &[Move], most: usize) -> usize {
        let mut done = 0;
        for Move { from, to, slots } in moves {
            let slots = Slots::from_iter(slots.iter().take(most - done));
            assert!(slots.without(&holdings[from]).is_empty());
            holdings.insert(from.clone(), holdings[from].without(&slots));
            holdings.insert(to.clone(), holdings[to].iter().chain(slots.iter()).collect());
            done += slots.len();
        }
        done
    }

    fn counts(holdings: &Holdings) -> Vec<usize> {
        holdings.values().map(Slots::len).collect()
    }

    #[test]
    fn a_new_cluster_is_divided_in_order() {
        let shares = Vec::from_iter(initial(3).iter().map(Slots::to_string));
        assert_eq!(shares, ["0-5460", "5461-10922", "10923-16383"]);
        for primaries in [1, 7, 100] {
            assert!(initial(primaries).iter().flat_map(Slots::iter).eq(Slot::all()));
        }
    }

    #[test]
    fn evening_out_moves_no_more_for_being_interrupted() {
        for (start, end, needed) in [
            (&[5461, 5462, 5461, 0][..], &[4096; 4][..], 4096),
            (&[5461, 5462, 5461], &[5461, 5462, 5461], 0),
            (&[0, 16_384, 0], &[5461, 5462, 5461], 10_922),
            (&[8000, 1, 8383], &[5461, 5461, 5462], 5460),
        ] {
            let (mut holdings, mut moved) = (holdings(start), 0);
            for most in [1, 1500, 2000, usize::MAX] {
                let moves = even_out(&holdings);
                moved += apply(&mut holdings, &moves, most);
            }
            let (mut reached, mut expected) = (counts(&holdings), end.to_vec());
            reached.sort();
            expected.sort();
            assert_eq!((reached, moved), (expected, needed));
            assert_eq!(even_out(&holdings), []);
        }
    }

    #[test]
    fn a_leavers_slots_go_to_the_poorest() {
        let mut holdings = holdings(&[4000, 9000, 3384, 0]);
        let moves = drain(&holdings, &id('a')).unwrap();
        assert_eq!(apply(&mut holdings, &moves, usize::MAX), 4000);
        assert_eq!(counts(&holdings), [0, 9000, 3692, 3692]);
    }

    #[test]
    fn the_only_primary_cannot_be_drained() {
        assert_eq!(drain(&holdings(&[16_384]), &id('a')), None);
    }
}
