//! How to finish moves that were cut short.
//!
//! Clients may already have been sent to a slot's target, and a failover erases a node's note of a
//! move, so a move is always finished and never undone: the slot goes to the one primary that is
//! importing it, is named as its target, or holds keys of it.

use std::collections::{BTreeMap, BTreeSet};

use ochre_protocol::Slot;

use super::{Move, Refusal};
use crate::cluster::slots::Slots;
use crate::cluster::survey::Survey;
use crate::cluster::table::NodeId;

/// For each primary, the slots in which it holds keys without owning them.
pub(in crate::cluster) type Strays = BTreeMap<NodeId, Slots>;

#[derive(Debug, Default, PartialEq)]
pub(in crate::cluster) struct Unfinished {
    /// Notes of moves that are over, which are only to be cleared.
    pub(in crate::cluster) stale: Vec<(NodeId, Slots)>,
    pub(in crate::cluster) moves: Vec<Move>,
}

/// The survey must be settled.
pub(in crate::cluster) fn plan(survey: &Survey, strays: &Strays) -> Result<Unfinished, Refusal> {
    let mut unfinished = Unfinished::default();
    let mut claims: BTreeMap<Slot, BTreeSet<&NodeId>> = BTreeMap::new();
    for view in survey.primaries() {
        let (own, mut stale) = (view.own(), Vec::new());
        let held = strays.get(&own.id).into_iter().flat_map(Slots::iter);
        for slot in own.importing.keys().copied().chain(held) {
            match own.slots.contains(slot) {
                true => stale.push(slot),
                false => drop(claims.entry(slot).or_default().insert(&own.id)),
            }
        }
        for (slot, target) in &own.migrating {
            // If the target has been replaced, its successor has the keys.
            let heir = survey.view(target).map(|v| v.own().follows.as_ref().unwrap_or(v.id()));
            match heir.filter(|heir| own.slots.contains(*slot) && **heir != own.id) {
                Some(heir) => drop(claims.entry(*slot).or_default().insert(heir)),
                None => stale.push(*slot),
            }
        }
        if !stale.is_empty() {
            unfinished.stale.push((own.id.clone(), stale.into_iter().collect()));
        }
    }

    let mut routes: BTreeMap<_, Vec<Slot>> = BTreeMap::new();
    for (slot, claimants) in claims {
        let owner = survey.primaries().find(|view| view.own().slots.contains(slot));
        let (Some(owner), [target]) = (owner, &Vec::from_iter(&claimants)[..]) else {
            let names = claimants.iter().map(|id| survey.name(id)).collect();
            return Err(Refusal::TwoTargets(slot, names));
        };
        routes.entry((owner.id(), **target)).or_default().push(slot);
    }
    for ((from, to), slots) in routes {
        let slots = slots.into_iter().collect();
        unfinished.moves.push(Move { from: from.clone(), to: to.clone(), slots });
    }
    Ok(unfinished)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::survey::sketch::{id, survey};

    fn five() -> Slots {
        Slot::new(5).into_iter().collect()
    }

    #[test]
    fn a_slot_goes_on_to_its_target() {
        let moves = vec![Move { from: id('a'), to: id('b'), slots: five() }];
        let expected = Ok(Unfinished { stale: Vec::new(), moves });
        for nodes in [
            &["a 1 - 0-16383", "b 2 - [5-<-a]"][..],
            &["a 1 - 0-16383 [5->-b]", "b 2 - [5-<-a]"],
            &["a 1 - 0-16383 [5->-b]", "b 2 -"],
            &["a 1 - 0-16383", "b 2 - [5-<-c]", "c 3 a"],
            &["a 1 - 0-16383 [5->-c]", "b 2 -", "c 3 b"],
        ] {
            assert_eq!(plan(&survey(nodes), &Strays::new()), expected, "{nodes:?}");
        }
        assert_eq!(
            plan(&survey(&["a 1 - 0-16383", "b 2 -"]), &[(id('b'), five())].into()),
            expected
        );
    }

    #[test]
    fn the_note_of_a_move_that_is_over_is_cleared() {
        let expected = Ok(Unfinished { stale: vec![(id('a'), five())], moves: Vec::new() });
        for nodes in [
            ["a 1 - 6-16383 [5->-b]", "b 2 - 0-5"],
            ["a 1 - 0-5 [5-<-b]", "b 2 - 6-16383"],
            ["a 1 - 0-5 [5->-z]", "b 2 - 6-16383"],
        ] {
            assert_eq!(plan(&survey(&nodes), &Strays::new()), expected, "{nodes:?}");
        }
    }

    #[test]
    fn two_targets_are_refused() {
        let survey = survey(&["a 1 - 0-16383 [5->-b]", "b 2 -", "c 3 - [5-<-a]"]);
        let refusal = plan(&survey, &Strays::new()).unwrap_err().to_string();
        assert!(refusal.starts_with("slot 5 is on its way to both b:1 and c:1"));
    }
}
