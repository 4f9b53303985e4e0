//! A primary's part in an election.

use super::Cluster;
use crate::identity::NodeId;
use crate::wire::{Body, Header, Marks};

impl Cluster {
    pub(super) fn receive_vote_request(&mut self, request: &Header) {
        let (candidate, epoch) = (request.sender, request.current_epoch);
        self.note_rival_request(epoch);
        if !self.topology.me().is_voter() {
            return;
        }
        let _entered =
            tracing::error_span!(parent: None, "vote", epoch = epoch.0, %candidate).entered();
        match self.examine(request) {
            Ok(primary) => {
                tracing::info!("Voting for the replica of {}", self.topology[primary]);
                if self.backed_for(primary) != Some(candidate) {
                    self.topology[primary].backed = Some((candidate, self.now));
                }
                self.topology.last_vote = epoch;
                self.bus.commit();
                self.send_to(candidate, &Body::Vote);
            }
            Err(reason) => {
                tracing::info!("Refusing the vote, since {reason}");
                for claim in self.later_claims(request) {
                    self.send_to(candidate, &Body::Update(claim));
                }
            }
        }
    }

    /// The replica that this node has lately voted for in place of `primary`. It may have won.
    fn backed_for(&self, primary: NodeId) -> Option<NodeId> {
        let (replica, at) = self.topology[primary].backed?;
        (self.now - at < self.settings.double_timeout()).then_some(replica)
    }

    /// Returns the primary that is to be replaced.
    fn examine(&self, request: &Header) -> Result<NodeId, &'static str> {
        let topology = &self.topology;
        let primary = request.primary.and_then(|id| topology.get(id));
        let primary = primary.ok_or("the candidate is not a replica of a known node")?;
        let is_forced = request.marks.contains(Marks::FORCED);
        if request.current_epoch < topology.current_epoch {
            Err("its epoch is over")
        } else if topology.last_vote >= request.current_epoch {
            Err("this node has voted in this epoch")
        } else if !is_forced && !primary.has_failed() {
            Err("its primary has not failed")
        } else if !is_forced && self.backed_for(primary.id).is_some_and(|it| it != request.sender) {
            Err("this node has just voted for another replica of its primary")
        } else if !self.later_claims(request).is_empty() {
            Err("another primary has a later claim to some of the slots")
        } else {
            Ok(primary.id)
        }
    }
}
