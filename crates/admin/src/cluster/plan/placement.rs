//! Which primary a replica should follow, so that one machine's failure takes no whole shard.

use std::net::IpAddr;

use crate::cluster::survey::{Survey, View};
use crate::cluster::table::NodeId;

/// Divides nodes, given by their hosts, into shards: lists of places in `hosts`, the primary first.
pub(in crate::cluster) fn shards<H: PartialEq>(hosts: &[H], count: usize) -> Vec<Vec<usize>> {
    // Each host's first node, then each host's second, and so on.
    let mut order = Vec::from_iter(0..hosts.len());
    order.sort_by_cached_key(|&node| hosts[..node].iter().filter(|h| **h == hosts[node]).count());
    let mut unplaced = order.split_off(count);
    let mut shards = Vec::from_iter(order.into_iter().map(|primary| vec![primary]));

    // Sharing a host with the primary weighs more than sharing one with all the other replicas.
    let crowding = |shard: &[usize], seat: usize, node: usize| -> usize {
        let neighbours = (0..shard.len()).filter(|&n| n != seat && hosts[shard[n]] == hosts[node]);
        neighbours.map(|neighbour| if neighbour == 0 { hosts.len() } else { 1 }).sum()
    };
    for turn in 0..unplaced.len() {
        let shard = &mut shards[turn % count];
        let best = (0..unplaced.len()).min_by_key(|&place| {
            let node = unplaced[place];
            // The host with most nodes left is the hardest to keep apart.
            let elsewhere = unplaced.iter().filter(|other| hosts[**other] != hosts[node]).count();
            (crowding(shard, shard.len(), node), elsewhere)
        });
        shard.extend(best.map(|place| unplaced.remove(place)));
    }

    let seats: Vec<_> =
        (0..count).flat_map(|s| (1..shards[s].len()).map(move |n| (s, n))).collect();
    // The last shards had little choice. Every swap lowers the total, so this ends.
    let mut improved = true;
    while std::mem::take(&mut improved) {
        for (&(a, i), &(b, j)) in seats.iter().flat_map(|x| seats.iter().map(move |y| (x, y))) {
            let cost = |x, y| crowding(&shards[a], i, x) + crowding(&shards[b], j, y);
            let (x, y) = (shards[a][i], shards[b][j]);
            if a < b && cost(y, x) < cost(x, y) {
                (shards[a][i], shards[b][j], improved) = (y, x, true);
            }
        }
    }
    shards
}

/// A primary for each of `nodes`, other than `leaver`: one on another host if there is any, and of
/// those the one with the fewest replicas. Gives no pairs if no primary has slots.
pub(in crate::cluster) fn homes(
    survey: &Survey,
    nodes: &[&View],
    leaver: Option<&NodeId>,
) -> Vec<(NodeId, NodeId)> {
    let primaries = survey.primaries().filter(|view| view.has_slots() && Some(view.id()) != leaver);
    let mut shards: Vec<(&View, Vec<Option<IpAddr>>)> = primaries
        .map(|primary| (primary, survey.replicas_of(primary.id()).map(|view| view.ip).collect()))
        .collect();
    let home = |node: &&View| {
        let (primary, replicas) = shards.iter_mut().min_by_key(|(primary, replicas)| {
            (primary.ip == node.ip, replicas.len(), replicas.contains(&node.ip))
        })?;
        replicas.push(node.ip);
        Some((node.id().clone(), primary.id().clone()))
    };
    nodes.iter().filter_map(home).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::survey::sketch::{id, survey};

    /// Each letter is a node on that host.
    fn layout(hosts: &str, count: usize) -> Vec<String> {
        let hosts = Vec::from_iter(hosts.chars());
        let shards = shards(&hosts, count);
        let mut placed = shards.concat();
        placed.sort();
        assert!(placed.into_iter().eq(0..hosts.len()));
        shards.iter().map(|shard| shard.iter().map(|node| hosts[*node]).collect()).collect()
    }

    #[test]
    fn where_hosts_do_not_matter_the_first_nodes_are_primaries() {
        for hosts in [b"abcdefg", b"aaaaaaa"] {
            assert_eq!(shards(hosts, 3), [vec![0, 3, 6], vec![1, 4], vec![2, 5]]);
        }
    }

    #[test]
    fn no_shard_has_a_host_twice_if_that_can_be_helped() {
        for (machines, each, size) in
            (2..=6).flat_map(|m| (1..=5).flat_map(move |e| (2..=m.min(4)).map(move |s| (m, e, s))))
        {
            let hosts: String = ('a'..).take(machines).flat_map(|host| vec![host; each]).collect();
            if hosts.len().is_multiple_of(size) {
                for shard in layout(&hosts, hosts.len() / size) {
                    assert!(shard.chars().all(|host| shard.matches(host).count() == 1), "{hosts}");
                }
            }
        }
        let crowded = layout("aaaabb", 3);
        assert_eq!(crowded.iter().filter(|shard| *shard == "aa").count(), 1);
    }

    #[test]
    fn replicas_go_to_other_hosts_and_then_to_the_neediest() {
        let survey = survey(&[
            "a 1 - 0-9",
            "b 2 - 10-19",
            "c 3 - 20-29",
            "d 4 - 30-16383",
            "e 5 -",
            "f 3 b",
            "g 1 d",
            "h 2 d",
            "i 3 d",
        ]);
        let orphans = Vec::from_iter(&survey.views[6..]);
        let expected = [('g', 'c'), ('h', 'a'), ('i', 'a')].map(|(a, b)| (id(a), id(b)));
        assert_eq!(homes(&survey, &orphans, Some(&id('d'))), expected);
    }
}
