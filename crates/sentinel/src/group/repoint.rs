//! The last phase of a failover: pointing the other replicas at the new primary, a few at a time.

use super::phase::{Failover, Phase, Progress, Step};
use super::{Group, PRIMARY};
use crate::wire::UpstreamLink;
use crate::world::World;

impl Group {
    pub(crate) fn progress_of(&self, at: usize) -> Option<Progress> {
        let Phase::Repointing { progress, .. } = &self.failover.as_ref()?.phase else {
            return None;
        };
        progress.get(&self.nodes[at].address).copied()
    }

    fn record(&mut self, world: &mut World, at: usize, new: Progress, event: &'static str) {
        if let Some(Failover { phase: Phase::Repointing { progress, .. }, .. }) = &mut self.failover
        {
            progress.insert(self.nodes[at].address.clone(), new);
        }
        self.announce_node(world, event, at);
    }

    pub(super) fn repoint(&mut self, world: &mut World, promoted: usize, is_late: bool) -> Step {
        let address = self.nodes[promoted].address.clone();
        if self.nodes[promoted].down_since.is_some() {
            // Only as the primary can it be failed over in its turn.
            return Step::Finish(address);
        }
        let others =
            self.replicas().filter(|(at, node)| *at != promoted && node.down_since.is_none());
        let mut waiting: Vec<_> = others.map(|(at, _)| at).collect();
        waiting.iter().for_each(|at| self.follow_progress(world, *at, promoted));
        waiting.retain(|at| self.progress_of(*at) != Some(Progress::Done));
        if waiting.is_empty() {
            return Step::Finish(address);
        }
        if is_late {
            self.announce_node(world, "+failover-end-for-timeout", PRIMARY);
            for at in waiting {
                self.nodes[at].assign(world, &self.settings, Some(&address));
                self.announce_node(world, "+slave-reconf-sent-be", at);
            }
            return Step::Finish(address);
        }
        let syncing = waiting.iter().filter(|at| self.progress_of(**at).is_some()).count();
        waiting.retain(|at| self.progress_of(*at).is_none() && self.nodes[*at].commands.is_open());
        for at in waiting.into_iter().take(self.settings.parallel_syncs.saturating_sub(syncing)) {
            self.nodes[at].assign(world, &self.settings, Some(&address));
            self.record(world, at, Progress::Sent(world.now), "+slave-reconf-sent");
        }
        Step::Wait
    }

    fn follow_progress(&mut self, world: &mut World, at: usize, promoted: usize) {
        if let Some(Progress::Sent(sent)) = self.progress_of(at) {
            if self.nodes[at].follows(&world.names, &self.nodes[promoted]) {
                self.record(world, at, Progress::Syncing, "+slave-reconf-inprog");
            } else if world.is_due(sent + world.timers.repoint) {
                // It is put right later, like any replica that follows the wrong primary.
                self.record(world, at, Progress::Done, "-slave-reconf-sent-timeout");
            }
        }
        // A halted replica's link may never come up, and others wait for its place.
        let upstream = &self.nodes[at].upstream;
        if self.progress_of(at) == Some(Progress::Syncing)
            && (upstream.link == UpstreamLink::Up || upstream.is_halted)
        {
            self.record(world, at, Progress::Done, "+slave-reconf-done");
        }
    }
}
