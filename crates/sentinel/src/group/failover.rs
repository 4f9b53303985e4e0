//! A failover that this sentinel leads, from its election until a replica has been promoted.

use std::collections::BTreeMap;
use std::time::Duration;

use ochre_time::Time;

use super::election::Tally;
use super::phase::{Failover, Phase, Step};
use super::{Group, PRIMARY};
use crate::identity::Epoch;
use crate::link::Request;
use crate::wire::{Role, words};
use crate::world::{CrashPoint, World};

/// For how long a primary may hold back writes while its replica catches up.
const LONGEST_HANDOVER: Duration = Duration::from_secs(5);

impl Group {
    /// Returns whether the failover has moved on, and so may move on again.
    pub(super) fn step_failover(&mut self, world: &mut World) -> bool {
        let Some(Failover { epoch, phase, started, since, .. }) = &self.failover else {
            return false;
        };
        let (epoch, started, since) = (*epoch, *started, *since);
        let is_late = world.is_due(since + self.settings.failover_timeout);
        let chosen = self.failover.as_ref().and_then(Failover::chosen);
        let step = match (phase, chosen.and_then(|address| self.position(address))) {
            (Phase::Electing, _) => self.count_votes(world, epoch, since, is_late),
            (Phase::Repointing { .. }, Some(at)) => self.repoint(world, at, is_late),
            _ if is_late => Step::Abort("-failover-abort-slave-timeout"),
            (Phase::Ordered, _) if self.ballot.is_saved => self.take_the_lead(world),
            (Phase::Ordered, _) => Step::Wait,
            (Phase::Selecting, _) => self.select(world, started, since),
            (Phase::HandingOver(_), Some(at)) => self.await_handover(world, at, epoch, since),
            (Phase::Promoting(_), Some(at)) => self.await_promotion(world, at, epoch, since),
            (_, None) => Step::Abort("-failover-abort-no-good-slave"),
        };
        self.take_step(world, step)
    }

    fn take_step(&mut self, world: &mut World, step: Step) -> bool {
        match (step, &mut self.failover) {
            (Step::Wait, _) | (_, None) => return false,
            (Step::Enter(phase), Some(failover)) => {
                (failover.phase, failover.since) = (phase, world.now);
            }
            (Step::Abort(event), _) => {
                self.announce_node(world, event, PRIMARY);
                self.failover = None;
            }
            (Step::Finish(promoted), _) => {
                self.announce_node(world, "+failover-end", PRIMARY);
                self.switch_to(world, &promoted);
            }
        }
        world.is_due(world.now + Duration::from_millis(1));
        true
    }

    fn count_votes(&mut self, world: &mut World, epoch: Epoch, since: Time, is_late: bool) -> Step {
        const NOT_ELECTED: Step = Step::Abort("-failover-abort-not-elected");
        if is_late || world.is_due(since + world.timers.election) {
            return NOT_ELECTED;
        }
        match self.tally(world.id, epoch) {
            Tally::Won => self.take_the_lead(world),
            Tally::Open => Step::Wait,
            Tally::Lost => NOT_ELECTED,
            Tally::Split => {
                self.retry_soon(world);
                NOT_ELECTED
            }
        }
    }

    fn take_the_lead(&mut self, world: &mut World) -> Step {
        self.announce_node(world, "+elected-leader", PRIMARY);
        world.pass(CrashPoint::AfterElection);
        self.announce_node(world, "+failover-state-select-slave", PRIMARY);
        Step::Enter(Phase::Selecting)
    }

    /// Offsets from before the failover began could pick a replica that is behind, so it first
    /// gives each node that is not down a moment to report again.
    fn select(&mut self, world: &mut World, started: Time, since: Time) -> Step {
        let mut alive = self.nodes.iter().filter(|node| node.down_since.is_none());
        let all_have_reported =
            alive.all(|node| node.commands.is_open() && node.info_since(started).is_some());
        if !all_have_reported && !world.is_due(since + world.timers.ping) {
            return Step::Wait;
        }
        let is_ordered = self.failover.as_ref().is_some_and(|failover| failover.is_ordered);
        let Some(at) = self.best_replica(world, is_ordered) else {
            return Step::Abort("-failover-abort-no-good-slave");
        };
        self.announce_node(world, "+selected-slave", at);
        self.hand_over(world, at).unwrap_or_else(|| self.promote(world, at))
    }

    /// `None` if the primary is in no state to.
    fn hand_over(&mut self, world: &mut World, at: usize) -> Option<Step> {
        let (primary, chosen) = (self.primary(), &self.nodes[at]);
        let info = primary.info().filter(|info| info.is_handing_over.is_some())?;
        if !primary.is_reachable() || primary.role != Role::Primary {
            return None;
        }
        let mut online = info.replicas.iter().filter(|listed| listed.is_online);
        let listed = online.find(|listed| chosen.is_at(&world.names, &listed.address))?;
        let (host, port) = (&listed.spelling, listed.address.port.to_string());
        let timeout = (self.settings.failover_timeout / 2).min(LONGEST_HANDOVER);
        let timeout = timeout.as_millis().max(1).to_string();
        let order = words![self.settings.command("FAILOVER"), "TO", host, port, "TIMEOUT", timeout];
        self.nodes[PRIMARY].commands.send(world, Request::HandOver, order);
        self.announce_node(world, "+failover-state-send-handover", at);
        Some(Step::Enter(Phase::HandingOver(self.nodes[at].address.clone())))
    }

    /// A primary that will never take the order is failed over as Redis would do it.
    pub(super) fn handover_refused(&mut self, world: &mut World, error: &[u8]) {
        let Some(Failover { phase: Phase::HandingOver(chosen), .. }) = &self.failover else {
            return;
        };
        let is_final = error.starts_with(b"NOPERM") || error.starts_with(b"ERR unknown command");
        let step = match self.position(chosen) {
            Some(at) if is_final && world.tilt_since.is_none() => self.promote(world, at),
            _ => self.give_up_handover(world),
        };
        self.take_step(world, step);
    }

    /// Nothing has changed, so nothing need hold up a failover if the primary dies next.
    fn give_up_handover(&mut self, world: &mut World) -> Step {
        self.retry_soon(world);
        Step::Abort("-failover-abort-handover")
    }

    fn await_handover(&mut self, world: &mut World, at: usize, epoch: Epoch, since: Time) -> Step {
        if self.primary().down_since.is_some() {
            return self.promote(world, at);
        }
        let settled = self.primary().info_since(since + Duration::from_millis(1));
        let settled = settled.filter(|info| info.is_handing_over == Some(false));
        match settled.and_then(|info| info.role) {
            Some(Role::Primary) => self.give_up_handover(world),
            Some(Role::Replica) if self.nodes[at].role == Role::Primary => {
                self.nodes[at].assign(world, &self.settings, None);
                self.proclaim(world, at, epoch)
            }
            Some(Role::Replica) | None => Step::Wait,
        }
    }

    fn promote(&mut self, world: &mut World, at: usize) -> Step {
        self.announce_node(world, "+failover-state-send-slaveof-noone", at);
        self.nodes[at].assign(world, &self.settings, None);
        self.announce_node(world, "+failover-state-wait-promotion", at);
        Step::Enter(Phase::Promoting(self.nodes[at].address.clone()))
    }

    fn await_promotion(&mut self, world: &mut World, at: usize, epoch: Epoch, since: Time) -> Step {
        let node = &self.nodes[at];
        let has_restarted = node.rebooted.is_some_and(|time| time >= since);
        match node.info_since(since).and_then(|info| info.role) {
            // It may have come back empty, and would then have every other node follow suit.
            _ if has_restarted || node.down_since.is_some() => {
                self.retry_soon(world);
                Step::Abort("-failover-abort-slave-timeout")
            }
            Some(Role::Primary) => self.proclaim(world, at, epoch),
            // The order was lost with a connection, or refused.
            Some(Role::Replica) if world.is_due(node.assigned + world.timers.ping) => {
                self.nodes[at].assign(world, &self.settings, None);
                Step::Wait
            }
            _ => Step::Wait,
        }
    }

    /// From here on the new configuration stands, whatever becomes of this sentinel.
    fn proclaim(&mut self, world: &mut World, at: usize, epoch: Epoch) -> Step {
        let promoted = self.nodes[at].address.clone();
        (self.config_epoch, world.is_saved) = (epoch, false);
        self.announce_node(world, "+promoted-slave", at);
        world.pass(CrashPoint::AfterPromotion);
        self.announce_node(world, "+failover-state-reconf-slaves", PRIMARY);
        self.run_reconfig_script(world, "leader", &promoted);
        self.greet_everyone_now();
        // An old primary that is alive would go on taking writes that are bound to be lost.
        self.nodes[PRIMARY].assign(world, &self.settings, Some(&promoted));
        Step::Enter(Phase::Repointing { promoted, progress: BTreeMap::new() })
    }
}
