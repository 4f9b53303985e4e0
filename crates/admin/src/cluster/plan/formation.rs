//! What is left to do for `create`, from any state that an earlier run can have left.

use super::{Obstacle, Refusal, placement, shares};
use crate::cluster::slots::Slots;
use crate::cluster::survey::View;
use crate::cluster::table::{Line, NodeId};

/// Empty for nodes that are a cluster already.
#[derive(Debug, Default, PartialEq)]
pub(in crate::cluster) struct Formation {
    /// Distinct epochs from the start spare the nodes from settling ties one by one.
    pub(in crate::cluster) epochs: Vec<(NodeId, usize)>,
    pub(in crate::cluster) slots: Vec<(NodeId, Slots)>,
    pub(in crate::cluster) must_meet: bool,
    /// Replicas and their primaries.
    pub(in crate::cluster) replicas: Vec<(NodeId, NodeId)>,
}

/// The layout depends only on the order of `nodes` and on their hosts, so every run aims at the same
/// one. Nodes that do not fit it must be one whole cluster already, which is then left alone.
pub(in crate::cluster) fn plan(nodes: &[View], replicas: usize) -> Result<Formation, Refusal> {
    for (place, view) in nodes.iter().enumerate() {
        if let Some(twin) = nodes[..place].iter().find(|other| other.id() == view.id()) {
            return Err(Refusal::SameNode(twin.address.clone(), view.address.clone()));
        }
    }
    let hosts = Vec::from_iter(nodes.iter().map(|view| view.ip));
    let shards = placement::shards(&hosts, shard_count(nodes.len(), replicas)?);
    let mut shares = vec![Slots::default(); nodes.len()];
    for (shard, slots) in shards.iter().zip(shares::initial(shards.len())) {
        shares[shard[0]] = slots;
    }
    for (view, share) in nodes.iter().zip(&shares) {
        if let Some(obstacle) = obstacle(view, share, nodes) {
            return check_formed(nodes, view, obstacle).map(|()| Formation::default());
        }
    }

    let mut formation = Formation::default();
    for (place, (view, share)) in nodes.iter().zip(&shares).enumerate() {
        if view.table.others.is_empty() && view.own().epoch == 0 {
            formation.epochs.push((view.id().clone(), place + 1));
        }
        let missing = share.without(&view.own().slots);
        if !missing.is_empty() {
            formation.slots.push((view.id().clone(), missing));
        }
        formation.must_meet |= nodes.iter().any(|other| !view.knows(other.id()));
    }
    for shard in &shards {
        let unattached = shard[1..].iter().map(|n| &nodes[*n]).filter(|v| v.own().is_primary);
        let primary = nodes[shard[0]].id();
        formation.replicas.extend(unattached.map(|view| (view.id().clone(), primary.clone())));
    }
    Ok(formation)
}

pub(in crate::cluster) fn shard_count(nodes: usize, replicas: usize) -> Result<usize, Refusal> {
    match nodes / (replicas + 1) {
        0 => Err(Refusal::TooFewNodes { replicas }),
        count => Ok(count),
    }
}

/// What shows that the node is not on its way to owning `share`, among just these nodes.
fn obstacle(view: &View, share: &Slots, nodes: &[View]) -> Option<Obstacle> {
    let own = view.own();
    let is_listed = |line: &Line| nodes.iter().any(|view| *view.id() == line.id);
    let extra = own.slots.without(share);
    Some(if let Some(stranger) = view.table.lines().find(|line| !is_listed(line)) {
        Obstacle::UnlistedPeer(stranger.name())
    } else if own.is_primary && view.keys > 0 && (share.is_empty() || own.slots != *share) {
        Obstacle::Keys(view.keys)
    } else if !extra.is_empty() {
        Obstacle::ExtraSlots(extra)
    } else if !own.is_primary && !share.is_empty() {
        Obstacle::Replica
    } else {
        return None;
    })
}

fn check_formed(nodes: &[View], misfit: &View, obstacle: Obstacle) -> Result<(), Refusal> {
    let is_whole = |view: &&View| {
        Slots::from_runs(view.table.lines().flat_map(|line| line.slots.runs()))
            .complement()
            .is_empty()
    };
    let Some(member) = nodes.iter().find(is_whole) else {
        return Err(Refusal::CannotForm(misfit.address.clone(), obstacle));
    };
    match nodes.iter().find(|view| !member.knows(view.id())) {
        None => Ok(()),
        Some(outsider) => Err(Refusal::Outsider(member.address.clone(), outsider.address.clone())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::survey::sketch::{id, survey};

    /// Each group has met, and knows no other.
    fn nodes(groups: &[&[&str]]) -> Vec<View> {
        let mut views = Vec::from_iter(groups.iter().flat_map(|group| survey(group).views));
        views.sort_by_key(|view| view.id().clone());
        views
    }

    #[test]
    fn plans_only_what_is_missing() {
        let half = nodes(&[&["a 1 - 0-8191", "c 3 a"], &["b 2 - 8192-9999"], &["d 4 -"]]);
        let formation = plan(&half, 1).unwrap();
        let [(owner, slots)] = &formation.slots[..] else { panic!("{formation:?}") };
        assert_eq!((owner, slots.to_string()), (&id('b'), "10000-16383".into()));
        assert_eq!(formation.epochs, [(id('b'), 2), (id('d'), 4)]);
        assert_eq!(formation.replicas, [(id('d'), id('b'))]);
        assert!(formation.must_meet);
    }

    #[test]
    fn leaves_a_cluster_alone_whatever_it_has_been_through() {
        for formed in [
            &["a 1 - 0-8191", "b 2 - 8192-16383", "c 3 a", "d 4 b"][..],
            &["a 1 c", "b 2 - 8192-16383", "c 3 - 0-8191", "d 4 b"],
            &["a 1 - 0-99", "b 2 - 100-16383", "c 3 b", "d 4 -"],
            &["a 1 - 0-99", "b 2 - 8192-16383", "c 3 a", "d 4 b", "e 5 - 100-8191"],
        ] {
            assert_eq!(plan(&nodes(&[formed])[..4], 1), Ok(Formation::default()), "{formed:?}");
        }
    }

    #[test]
    fn refuses_what_would_lose_data() {
        let refusal = |nodes: &[View], replicas| plan(nodes, replicas).unwrap_err().to_string();
        let two_clusters = nodes(&[&["a 1 - 0-16383"], &["b 2 - 0-16383"]]);
        assert!(refusal(&two_clusters, 0).contains("b:1 is not in that one"));
        let wiped = nodes(&[&["a 1 -"], &["b 2 - 8192-16383", "c 1 - 0-8191"]]);
        assert!(refusal(&wiped[..2], 0).contains("a:1 is not in that one"));
        let taken = nodes(&[&["a 1 - 9000"], &["b 2 -"]]);
        assert!(refusal(&taken, 0).starts_with("a:1 already owns slots 9000"));
        let mut filled = nodes(&[&["a 1 -"], &["b 2 -"]]);
        filled[1].keys = 2;
        assert!((0..2).all(|replicas| refusal(&filled, replicas).starts_with("b:1 holds 2 keys")));
        assert!(refusal(&filled, 2).contains("at least 3 nodes"));
        assert!(refusal(&nodes(&[&["a 1 -"], &["a 1 -"]]), 0).contains("the same node"));
    }
}
