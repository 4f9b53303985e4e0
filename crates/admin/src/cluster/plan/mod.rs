//! The decisions, as pure functions of what the nodes say.

pub(super) mod formation;
pub(super) mod placement;
pub(super) mod shares;
pub(super) mod unfinished;

use super::slots::Slots;
use super::table::NodeId;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Move {
    pub(super) from: NodeId,
    pub(super) to: NodeId,
    pub(super) slots: Slots,
}
