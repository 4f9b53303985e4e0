//! A replica's bid for the slots of its primary.
//!
//! A primary votes once in an epoch, and the winner needs most of them, so an epoch has at most one
//! winner. The delays only make it likely that the best replica asks first, and asks alone.

use std::time::Duration;

use ochre_time::Time;

use super::standing::{Election, Freshness};
use super::{Cluster, SECOND};
use crate::identity::Epoch;
use crate::node::Node;
use crate::wire::{Body, Header};

/// Lets the verdict and the offsets spread. Up to as much again is added by chance.
const LEAST_DELAY: Duration = Duration::from_millis(500);
/// For each replica of the same primary that has more data.
const RANK_DELAY: Duration = SECOND;
/// For each other failing primary with a lower id, since two elections in one epoch split the vote.
const SHARD_DELAY: Duration = Duration::from_millis(200);
const SHORTEST_POLL: Duration = Duration::from_secs(2);

impl Cluster {
    pub(super) fn advance_election(&mut self) {
        let is_manual = self.manual.is_ready();
        let primary = self.topology.my_primary().filter(|primary| primary.slot_count > 0);
        let is_called_for =
            primary.is_some_and(|it| is_manual || it.has_failed() && !self.settings.no_failover);
        if !is_called_for || self.data.is_loading {
            self.election = Election::Idle;
            return;
        } else if !is_manual && !self.is_fit() {
            if !matches!(std::mem::replace(&mut self.election, Election::Unfit), Election::Unfit) {
                tracing::warn!(
                    "The primary has failed, but this replica has no recent and whole copy of its \
                     data. To promote it all the same, run CLUSTER FAILOVER FORCE here."
                );
            }
            return;
        }
        match &self.election {
            Election::Idle | Election::Unfit => self.await_turn(true),
            Election::Polling { until, span, .. } if self.now >= *until => {
                span.in_scope(|| tracing::warn!("The election has ended without a majority"));
                self.await_turn(false);
            }
            Election::Polling { .. } => self.remind_voters(),
            Election::Waiting { .. } => {}
        }
        if let Election::Waiting { since, delay, is_first_try } = self.election
            && (is_manual || self.now >= since + self.wait(since, delay, is_first_try))
        {
            self.ask_for_votes(is_manual);
        }
    }

    fn is_fit(&self) -> bool {
        match (self.freshness, self.settings.oldest_data) {
            _ if self.data.is_halted => false,
            (_, None) => true,
            (Freshness::AsOf(time), Some(oldest)) => self.now - time <= oldest,
            (Freshness::Unknown | Freshness::Foreign, Some(_)) => false,
        }
    }

    fn chance_delay(&mut self) -> Duration {
        LEAST_DELAY.mul_f64(1.0 + self.random.f64())
    }

    /// The other replicas of this node's primary that could stand.
    fn rivals(&self) -> impl Iterator<Item = &Node> {
        let role = self.topology.me().role;
        self.topology.others().filter(move |it| it.role == role && it.is_fine() && !it.no_failover)
    }

    fn await_turn(&mut self, is_first_try: bool) {
        self.election =
            Election::Waiting { since: self.now, delay: self.chance_delay(), is_first_try };
        let rivals: Vec<_> = self.rivals().map(|node| node.id).collect();
        rivals.into_iter().for_each(|id| self.ping(id));
    }

    /// A replica that knows itself to be the best has nothing to wait for.
    fn wait(&self, since: Time, delay: Duration, is_first_try: bool) -> Duration {
        let me = self.topology.me();
        let rank =
            self.rivals().filter(|it| (it.offset, me.id) > (me.offset, it.id)).count() as u32;
        let earlier_shards = self.topology.voters().filter(|node| {
            let has_heir = || self.topology.replicas_of(node.id).any(Node::is_fine);
            !node.is_fine() && Some(node.id) < me.primary() && has_heir()
        });
        let is_sure = is_first_try
            && rank == 0
            && self.rivals().all(|node| node.contact.heard_at >= Some(since));
        let own = if is_sure { Duration::ZERO } else { delay + RANK_DELAY * rank };
        own + SHARD_DELAY * earlier_shards.count() as u32
    }

    fn ask_for_votes(&mut self, is_manual: bool) {
        let Some(primary) = self.topology.me().primary() else { return };
        let (epoch, offset) = (self.topology.current_epoch.next(), self.topology.me().offset);
        let span = tracing::error_span!(
            parent: None, "election", epoch = epoch.0, %primary, manual = is_manual
        );
        span.in_scope(|| {
            tracing::info!(offset, needed = self.topology.majority(), "Asking for votes")
        });
        let until = self.now + self.settings.double_timeout().max(SHORTEST_POLL);
        let reminder = Some(self.now + LEAST_DELAY);
        self.election = Election::Polling { epoch, until, reminder, votes: Vec::new(), span };
        self.topology.current_epoch = epoch;
        // A node that cannot save could win, but not say so: the old primary would go on beside it.
        self.bus.commit();
        self.broadcast(&Body::VoteRequest);
    }

    /// A voter refuses unless it has heard the verdict, which the request may have overtaken. This
    /// node must not pass the verdict on itself, since it cannot tell how old that is.
    fn remind_voters(&mut self) {
        let Election::Polling { epoch, reminder, votes, .. } = &mut self.election else { return };
        if reminder.take_if(|at| self.now >= *at).is_some() && *epoch == self.topology.current_epoch
        {
            let voters = self.topology.voters().map(|node| node.id);
            let silent: Vec<_> = voters.filter(|id| !votes.contains(id)).collect();
            silent.into_iter().for_each(|id| self.send_to(id, &Body::VoteRequest));
        }
    }

    /// Another replica's request in this epoch or a later one takes votes from this node's, which
    /// then need not run its full time.
    pub(super) fn note_rival_request(&mut self, theirs: Epoch) {
        let soon = self.now + self.chance_delay();
        if let Election::Polling { epoch, until, .. } = &mut self.election
            && theirs >= *epoch
        {
            *until = soon.min(*until);
        }
    }

    pub(super) fn receive_vote(&mut self, header: &Header) {
        let Election::Polling { epoch, until, votes, span, .. } = &mut self.election else {
            return;
        };
        // After a stall, old votes are read before any timer runs. By then the primary may have
        // come back, or ended its pause, and taken more writes.
        if self.now >= *until || self.manual.has_lapsed(self.now) {
            return;
        }
        // The last writes of the primary may have been read since the request.
        if self.data.is_halted && !self.manual.is_ready() {
            return;
        }
        let voter = &self.topology[header.sender];
        if header.current_epoch != *epoch || !voter.is_voter() || votes.contains(&voter.id) {
            return;
        }
        let (epoch, _entered) = (*epoch, span.clone().entered());
        tracing::debug!("A vote from {voter}");
        votes.push(voter.id);
        if votes.len() >= self.topology.majority() && !self.data.is_loading {
            tracing::info!(votes = votes.len(), "Won the election, and now a primary");
            self.take_over(epoch);
        }
    }
}
