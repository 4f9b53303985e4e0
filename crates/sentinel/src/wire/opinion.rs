//! The reply to SENTINEL IS-MASTER-DOWN-BY-ADDR.

use crate::identity::{Epoch, RunId};
use crate::wire::Response;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Vote {
    pub(crate) leader: RunId,
    pub(crate) epoch: Epoch,
}

pub(crate) struct Opinion {
    pub(crate) is_down: bool,
    /// The sentinel's latest vote, which need not be for the epoch that it was asked about.
    pub(crate) vote: Option<Vote>,
}

impl Opinion {
    pub(crate) fn parse(response: &Response) -> Option<Self> {
        use Response::{Integer, List, Text};
        let List(parts) = response else { return None };
        let [Integer(down), Text(leader), Integer(epoch)] = &parts[..] else { return None };
        let vote = RunId::parse(leader).zip(Epoch::new(*epoch));
        Some(Self { is_down: *down == 1, vote: vote.map(|(leader, epoch)| Vote { leader, epoch }) })
    }
}
