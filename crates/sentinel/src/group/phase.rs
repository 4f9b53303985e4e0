//! How far a failover has come, and the steps by which it moves on.

use std::collections::BTreeMap;

use ochre_time::Time;

use crate::identity::{Address, Epoch};

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Phase {
    Electing,
    /// An operator has asked, which takes the place of an election.
    Ordered,
    Selecting,
    /// The primary is alive, and has been told to hand over by itself.
    HandingOver(Address),
    Promoting(Address),
    Repointing {
        promoted: Address,
        progress: BTreeMap<Address, Progress>,
    },
}

/// Of one replica, in following the new primary.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    Sent(Time),
    Syncing,
    Done,
}

pub(crate) struct Failover {
    pub(crate) epoch: Epoch,
    pub(crate) phase: Phase,
    pub(super) is_ordered: bool,
    pub(super) started: Time,
    /// When the phase began.
    pub(super) since: Time,
}

impl Failover {
    pub(crate) fn chosen(&self) -> Option<&Address> {
        match &self.phase {
            Phase::Electing | Phase::Ordered | Phase::Selecting => None,
            Phase::HandingOver(chosen) | Phase::Promoting(chosen) => Some(chosen),
            Phase::Repointing { promoted, .. } => Some(promoted),
        }
    }

    pub(super) fn may_hand_over(&self) -> bool {
        matches!(self.phase, Phase::Selecting | Phase::HandingOver(_))
    }
}

pub(super) enum Step {
    Wait,
    Enter(Phase),
    Abort(&'static str),
    Finish(Address),
}
