//! The decisions, as pure functions of what the nodes say.

pub(super) mod formation;
pub(super) mod placement;
pub(super) mod shares;
pub(super) mod unfinished;

use ochre_protocol::Slot;

use super::counted;
use super::slots::Slots;
use super::table::NodeId;
use crate::client::Address;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Move {
    pub(super) from: NodeId,
    pub(super) to: NodeId,
    pub(super) slots: Slots,
}

/// Why there is no plan.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Refusal {
    #[error("{0} and {1} are the same node")]
    SameNode(Address, Address),
    #[error("--replicas {replicas} needs at least {} nodes", replicas + 1)]
    TooFewNodes { replicas: usize },
    #[error("{0} {1}; create takes only empty nodes, and has changed nothing")]
    CannotForm(Address, Obstacle),
    #[error("{0} {1}; only an empty node can be added")]
    CannotAdd(Address, Obstacle),
    #[error("{0} is in a cluster, and {1} is not in that one; add-node adds an empty node")]
    Outsider(Address, Address),
    #[error("slot {} is on its way to both {}; `redis-cli --cluster fix` can merge them", .0, .1.join(" and "))]
    TwoTargets(Slot, Vec<String>),
}

/// What keeps a node from counting as empty.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Obstacle {
    #[error("is in a cluster with {0}, which is not listed")]
    UnlistedPeer(String),
    #[error("is in another cluster, with {0}")]
    ForeignPeer(String),
    #[error("holds {}", counted(*.0, "key"))]
    Keys(u64),
    #[error("owns slots {0}")]
    Slots(Slots),
    #[error("already owns slots {0}")]
    ExtraSlots(Slots),
    #[error("is a replica")]
    Replica,
}
