//! Electing the one sentinel that may fail a group over in an epoch.
//!
//! A sentinel votes once in an epoch, and a leader needs a majority of all the sentinels known, so
//! two cannot win the same epoch. That holds across a crash because no vote, not even a
//! sentinel's for itself, is told or counted until it has been saved.

use std::time::Duration;

use super::phase::{Failover, Phase};
use super::{Group, PRIMARY};
use crate::identity::{Epoch, RunId};
use crate::link::Request;
use crate::peer::Peers;
use crate::wire::{Opinion, Vote, words};
use crate::world::World;

/// Sentinels see a crash at the same instant, so they stand in the order of their ids, this far
/// apart. The first has usually won before the second would split the vote.
const TURN: Duration = Duration::from_millis(200);
/// The others are about to reach the same verdict, so at first they are asked this often.
const EAGER_ASK_PERIOD: Duration = Duration::from_millis(40);

/// This sentinel's latest vote in a group.
pub(crate) struct Ballot {
    pub(crate) epoch: Epoch,
    /// Unknown after a restart.
    leader: Option<RunId>,
    pub(crate) is_saved: bool,
}

impl Ballot {
    pub(super) fn restored(epoch: Epoch) -> Self {
        Self { epoch, leader: None, is_saved: true }
    }

    /// The vote, once it may be told.
    pub(crate) fn told(&self) -> Option<Vote> {
        self.leader.filter(|_| self.is_saved).map(|leader| Vote { leader, epoch: self.epoch })
    }
}

pub(super) enum Tally {
    Won,
    Open,
    /// Another sentinel has won, or is standing in a later epoch.
    Lost,
    /// Nobody can win this epoch any more.
    Split,
}

impl Group {
    pub(crate) fn majority(&self) -> usize {
        let sentinels = self.voters.len() + 1;
        sentinels / 2 + 1
    }

    /// Leaves a leader time for its failover, and then as much again.
    pub(super) fn keep_quiet(&mut self, world: &mut World) {
        let jitter = Duration::from_millis(world.random.u64(..1000));
        self.quiet_until = world.now + self.settings.failover_timeout * 2 + jitter;
    }

    pub(super) fn retry_soon(&mut self, world: &mut World) {
        self.quiet_until = world.now + TURN * world.random.u32(1..=5);
    }

    pub(crate) fn consider_candidate(&mut self, world: &mut World, candidate: Vote) {
        world.adopt_epoch(candidate.epoch);
        let is_leading = self.failover.as_ref().is_some_and(|f| f.phase != Phase::Electing);
        if candidate.epoch > self.ballot.epoch.max(self.config_epoch) && !is_leading {
            self.cast(world, candidate);
        }
    }

    fn cast(&mut self, world: &mut World, Vote { leader, epoch }: Vote) {
        self.ballot = Ballot { epoch, leader: Some(leader), is_saved: false };
        world.is_saved = false;
        self.keep_quiet(world);
        self.announce(world, "+vote-for-leader", format!("{leader} {epoch}"));
    }

    pub(super) fn stand_if_due(&mut self, world: &mut World, peers: &Peers) {
        let (Some(since), None) = (self.agreed_down_since, &self.failover) else { return };
        let is_connected = |id| peers.get(id).is_some_and(|peer| peer.link.is_open());
        let ahead = self.voters.range(..world.id);
        let ahead = ahead.filter(|(id, voter)| voter.down_since.is_none() && is_connected(*id));
        if world.is_due(since.max(self.quiet_until) + TURN * ahead.count() as u32) {
            self.begin_failover(world, Phase::Electing);
        }
    }

    /// Opens a new epoch with this sentinel's own vote.
    pub(crate) fn begin_failover(&mut self, world: &mut World, phase: Phase) {
        let Some(epoch) = world.current_epoch.next() else { return };
        world.adopt_epoch(epoch);
        self.announce_node(world, "+try-failover", PRIMARY);
        self.cast(world, Vote { leader: world.id, epoch });
        let (is_ordered, now) = (phase == Phase::Ordered, world.now);
        self.failover = Some(Failover { epoch, phase, is_ordered, started: now, since: now });
        self.voters.values_mut().for_each(|voter| voter.asked = None);
        self.nodes.iter_mut().for_each(|node| node.ask_for_info(world, &self.settings));
    }

    /// While the primary is down, asks the others whether they agree, and for their votes.
    pub(super) fn ask_voters(&mut self, world: &mut World, peers: &mut Peers) {
        let electing = self.failover.as_ref().filter(|failover| failover.phase == Phase::Electing);
        let Some(since) = electing.map(|f| f.started).or(self.primary().down_since) else { return };
        let candidacy = electing.map(|failover| failover.epoch);
        if candidacy.is_some() && !self.ballot.is_saved {
            return;
        }
        let is_eager = world.now < since + world.timers.ask
            && (self.agreed_down_since.is_none() || candidacy.is_some());
        let period = if is_eager { EAGER_ASK_PERIOD } else { world.timers.ask };
        let primary = &self.nodes[PRIMARY].address;
        let shown = world.shown(primary);
        for (id, voter) in &mut self.voters {
            let Some(peer) = peers.get_mut(id) else { continue };
            let request =
                Request::Opinion { group: self.name.clone(), primary: primary.clone(), candidacy };
            if peer.link.is_open()
                && !peer.link.awaits(&request)
                && voter.asked.is_none_or(|at| world.is_due(at + period))
            {
                let epoch = candidacy.unwrap_or(world.current_epoch).to_string();
                let candidate = if candidacy.is_some() { world.id.as_str() } else { "*" };
                let (host, port) = (&shown.host, shown.port.to_string());
                let ask =
                    words!["SENTINEL", "is-master-down-by-addr", host, port, epoch, candidate];
                peer.link.send(world, request, ask);
                voter.asked = Some(world.now);
            }
        }
    }

    pub(crate) fn take_opinion(
        &mut self,
        world: &World,
        from: RunId,
        candidacy: Option<Epoch>,
        Opinion { is_down, vote }: Opinion,
    ) {
        let Some(voter) = self.voters.get_mut(&from) else { return };
        voter.agreed = is_down.then_some(world.now);
        voter.vote = vote.or(voter.vote);
        if is_down && candidacy > voter.vote.map(|vote| vote.epoch) {
            voter.abstained = candidacy;
        }
    }

    pub(super) fn tally(&self, own: RunId, epoch: Epoch) -> Tally {
        let Some(own_vote) = self.ballot.told() else { return Tally::Open };
        let votes = self.voters.values().filter_map(|voter| voter.vote).chain([own_vote]);
        if votes.clone().any(|vote| vote.epoch > epoch) {
            return Tally::Lost;
        }
        let votes = votes.filter(|vote| vote.epoch == epoch);
        let count = |leader| votes.clone().filter(|vote| vote.leader == leader).count();
        let most = votes.clone().map(|vote| count(vote.leader)).max().unwrap_or(0);
        let undecided = self.voters.values().filter(|voter| {
            voter.abstained != Some(epoch) && voter.vote.is_none_or(|vote| vote.epoch < epoch)
        });
        let needed = self.majority().max(self.settings.quorum);
        match () {
            () if count(own) >= needed => Tally::Won,
            () if most >= needed => Tally::Lost,
            () if most + undecided.count() < needed => Tally::Split,
            () => Tally::Open,
        }
    }
}
