//! What must hold at every moment, and what must hold in the end.

use std::collections::{BTreeMap, BTreeSet};

use ochre_cluster::{Cluster, Epoch, Kind, Node, NodeId, SavedState, Setup, SlotSet, Time};
use ochre_protocol::Slot;

use crate::host::Host;

#[derive(Default)]
pub(crate) struct Referee {
    votes: BTreeSet<(usize, u64)>,
    wins: BTreeMap<Epoch, Vec<(NodeId, SlotSet)>>,
}

impl Referee {
    pub(crate) fn elections_won(&self) -> usize {
        self.wins.values().map(Vec::len).sum()
    }

    /// Reads a message as it leaves, without the crate's own decoder.
    pub(crate) fn see_message(&mut self, index: usize, host: &Host, bytes: &[u8]) {
        if bytes[12..14] == [0, Kind::Vote as u8] {
            let epoch = u64::from_be_bytes(bytes[16..24].try_into().unwrap());
            assert!(self.votes.insert((index, epoch)), "{index} votes twice in epoch {epoch}");
            let saved = host.disk.split_whitespace().skip_while(|it| *it != "lastVoteEpoch").nth(1);
            assert!(
                saved.unwrap().parse::<u64>().unwrap() >= epoch,
                "{index} has not saved its vote"
            );
        }
    }

    pub(crate) fn see_win(&mut self, winner: &Node) {
        let rivals = self.wins.entry(winner.config_epoch).or_default();
        for (rival, slots) in rivals.iter().filter(|(rival, _)| *rival != winner.id) {
            let shared = slots & winner.slots();
            assert!(shared.is_empty(), "{rival} and {winner} have won{shared} in one epoch");
        }
        rivals.push((winner.id, winner.slots().clone()));
    }
}

/// Why the running nodes are not yet one healthy cluster, if they are not.
pub(crate) fn disagreement(hosts: &[Host]) -> Option<String> {
    let nodes = || hosts.iter().filter_map(|host| Some((host, host.node.as_ref()?)));
    let served: usize = nodes().map(|(_, node)| node.topology().me().slot_count()).sum();
    if served != Slot::COUNT {
        return Some(format!("the nodes claim {served} slots"));
    }
    let mut epochs = BTreeSet::new();
    for (host, node) in nodes() {
        let me = node.topology().me();
        if node.is_down() || node.is_handing_over() || node.revision() != node.saved_revision() {
            return Some(format!("{me} is down or busy"));
        } else if me.is_primary() && !epochs.insert(me.config_epoch) {
            return Some(format!("{me} shares its epoch"));
        } else if !me.is_primary() && host.data.synced_at.is_none() {
            return Some(format!("{me} is not in step"));
        } else if node.primary().is_some_and(|primary| !primary.is_primary()) {
            return Some(format!("{me} follows a replica"));
        }
        for (other_host, other) in nodes() {
            let truth = other.topology().me();
            let is_right = node.topology().get(truth.id).is_some_and(|seen| {
                (seen.role, seen.slots(), seen.shard) == (truth.role, truth.slots(), truth.shard)
                    && (seen.config_epoch == truth.config_epoch || !truth.is_primary())
                    && seen.is_fine()
                    && seen.address.host.parse() == Ok(other_host.ip)
            });
            if !is_right {
                return Some(format!("{me} is wrong about {truth}"));
            }
        }
    }
    None
}

/// A restart must find all that the node knows.
pub(crate) fn check_disk(host: &Host) {
    let lasting = |node: &Cluster| {
        let topology = node.topology();
        let describe = |it: &Node| {
            let epoch = topology.head_of(it).config_epoch;
            format!("{:?}", (it.id, it.role, it.shard, &it.address, &it.names, epoch, it.slots()))
        };
        (topology.current_epoch(), topology.nodes().map(describe).collect::<BTreeSet<_>>())
    };
    let saved = SavedState::parse(host.disk.as_bytes(), false).unwrap();
    let restarted =
        Cluster::new(Setup { settings: host.settings.clone(), saved, seed: 0 }, Time(0), 0);
    assert_eq!(lasting(&restarted), lasting(host.node.as_ref().unwrap()));
}
