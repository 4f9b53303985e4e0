//! Whether this node may serve keys: `cluster_state`.

use std::time::Duration;

use ochre_protocol::Slot;
use ochre_time::Time;

use super::{Cluster, SECOND};

/// How long a primary that has restarted listens for a successor before it serves.
const START_DELAY: Duration = Duration::from_secs(2);
/// The same after it has been cut off is the node timeout, within these bounds.
const REJOIN_DELAY: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(5));

/// A primary that has been away may have been replaced, and would then lose every write that it
/// took. It serves again when most primaries have answered it, and the delay has passed.
#[derive(Clone, Copy)]
struct Absence {
    ended_at: Time,
    delay: Duration,
}

pub(super) struct Availability {
    is_down: bool,
    absence: Option<Absence>,
}

impl Availability {
    pub(super) fn at_start(now: Time) -> Self {
        Self { is_down: true, absence: Some(Absence { ended_at: now, delay: START_DELAY }) }
    }
}

impl Cluster {
    #[inline]
    pub fn is_down(&self) -> bool {
        self.availability.is_down
    }

    pub(super) fn assess(&mut self) {
        let (mut voters, mut reachable, mut served) = (0, 0, 0);
        for node in self.topology.voters() {
            voters += 1;
            reachable += usize::from(node.is_fine());
            served += if node.has_failed() { 0 } else { node.slot_count };
        }
        let is_cut_off = reachable <= voters / 2;
        if !self.topology.me().is_voter() || self.topology.others().len() == 0 {
            self.availability.absence = None;
        } else if is_cut_off {
            let delay = self.settings.node_timeout.clamp(REJOIN_DELAY.0, REJOIN_DELAY.1);
            self.availability.absence = Some(Absence { ended_at: self.now, delay });
        } else if self.availability.absence.is_some_and(|absence| self.is_over(absence)) {
            self.availability.absence = None;
        }
        let trouble = match () {
            () if voters == 0 => Some("no slot is assigned"),
            () if is_cut_off => Some("this node cannot reach most primaries"),
            () if served < Slot::COUNT && self.settings.require_full_coverage => {
                Some("some slots are not served")
            }
            () => self.availability.absence.map(|_| "this primary may have been replaced"),
        };
        if std::mem::replace(&mut self.availability.is_down, trouble.is_some()) != trouble.is_some()
        {
            match trouble {
                Some(reason) => tracing::warn!("Cluster state changed: fail, since {reason}"),
                None => tracing::info!("Cluster state changed: ok"),
            }
        }
    }

    fn is_over(&self, Absence { ended_at, delay }: Absence) -> bool {
        let answers = self.topology.others().filter(|node| {
            // An answer may have ended the absence, a moment before this node counted it.
            node.is_voter() && node.contact.answered_at.is_some_and(|at| at + delay >= ended_at)
        });
        self.now - ended_at >= delay && 1 + answers.count() >= self.topology.majority()
    }

    /// The process has been frozen. The others have been silent only because it was not listening.
    pub(super) fn recover_from_stall(&mut self) {
        tracing::warn!("This node has stood still for {:?}", self.now - self.next_tick);
        let delay = SECOND.min(self.settings.node_timeout / 2);
        self.availability.absence = Some(Absence { ended_at: self.now, delay });
        self.next_tick = self.now;
        for contact in self.topology.nodes_mut().map(|node| &mut node.contact) {
            contact.pinged_at = contact.pinged_at.map(|_| self.now);
            (contact.answered_at, contact.seen_at) = (None, None);
        }
        self.assess();
    }
}
