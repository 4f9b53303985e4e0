//! CLUSTER FAILOVER. The primary holds back writes and gives its final offset; the replica catches
//! up with that, and only then asks for votes. So no write is lost.

use super::standing::{Election, Manual};
use super::{Cluster, TICK};
use crate::identity::NodeId;
use crate::refusal::Refusal;
use crate::wire::{Body, Header, Marks};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failover {
    Coordinated,
    /// Without the primary.
    Force,
    /// Without the primary, and without votes.
    Takeover,
}

impl Cluster {
    /// Whether writes are to be held back. [`super::Data::is_paused`] says when they are.
    pub fn wants_pause(&self) -> bool {
        matches!(self.manual, Manual::Yielding { .. })
    }

    /// Whether a manual failover is under way, in which every change to the data counts.
    pub fn is_handing_over(&self) -> bool {
        self.manual != Manual::None
    }

    pub fn failover(&mut self, kind: Failover) -> Result<(), Refusal> {
        if self.topology.me().is_primary() {
            return Err(Refusal::FailoverOnPrimary);
        }
        let primary = self.topology.my_primary().ok_or(Refusal::PrimaryUnknown)?;
        let (id, until) = (primary.id, self.now + self.settings.manual_failover_timeout);
        let is_there = !primary.has_failed() && self.bus.is_open(primary.contact.outbound);
        if kind == Failover::Coordinated && !is_there {
            return Err(Refusal::PrimaryDown);
        } else if kind == Failover::Coordinated && self.data.is_halted {
            return Err(Refusal::Halted);
        }
        tracing::info!(?kind, "Manual failover requested");
        self.election = Election::Idle;
        match kind {
            Failover::Coordinated => {
                self.manual = Manual::CatchingUp { target: None, until };
                self.send_to(id, &Body::PauseRequest);
            }
            Failover::Force => self.manual = Manual::Ready { until },
            Failover::Takeover => {
                self.take_new_epoch();
                self.take_over(self.topology.current_epoch);
            }
        }
        Ok(())
    }

    pub(super) fn receive_pause_request(&mut self, from: NodeId) {
        let (me, replica) = (self.topology.me(), &self.topology[from]);
        if me.is_primary() && replica.primary() == Some(me.id) {
            tracing::info!("Holding back writes for a manual failover to {replica}");
            // The pause outlasts the replica's attempt, and the news of a last-moment win.
            let until = self.now + self.settings.manual_failover_timeout.saturating_mul(2);
            self.manual = Manual::Yielding { to: from, until, next_word: self.now };
        }
    }

    pub(super) fn note_pause(&mut self, header: &Header) {
        if let Manual::CatchingUp { target: target @ None, .. } = &mut self.manual
            && header.marks.contains(Marks::PAUSED)
            && self.topology.me().primary() == Some(header.sender)
        {
            *target = Some(header.offset);
        }
    }

    pub(super) fn advance_manual_failover(&mut self) {
        match self.manual {
            Manual::Yielding { until, .. }
            | Manual::CatchingUp { until, .. }
            | Manual::Ready { until }
                if self.now >= until =>
            {
                tracing::warn!("The manual failover has timed out");
                self.manual = Manual::None;
            }
            Manual::Yielding { to, until, next_word }
                if self.data.is_paused && self.now >= next_word =>
            {
                self.manual = Manual::Yielding { to, until, next_word: self.now + TICK };
                self.tell(to);
            }
            Manual::CatchingUp { target: Some(target), until }
                if self.data.synced_at.is_some() && self.data.offset >= Some(target) =>
            {
                tracing::info!("This replica has all of its primary's writes");
                self.manual = Manual::Ready { until };
            }
            _ => {}
        }
    }
}
