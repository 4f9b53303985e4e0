//! Failure detection: from this node's suspicion to the verdict of most primaries, and back.

use super::Cluster;
use crate::identity::NodeId;
use crate::io::LinkId;
use crate::node::Health;
use crate::wire::Body;

/// A new suspicion goes at once to this many primaries, the same ones from every node, and to the
/// suspect's replicas. Any of them can count a majority, without a message between every pair.
const COLLECTORS: usize = 3;

impl Cluster {
    pub(super) fn detect_failures(&mut self) {
        let (now, timeout) = (self.now, self.settings.node_timeout);
        let life = self.settings.double_timeout();
        self.topology.nodes_mut().for_each(|node| node.reports.retain(|(_, at)| now - *at <= life));
        let silent = self.others_where(|node| {
            let is_overdue = node.contact.pinged_at.is_some_and(|at| now - at > timeout);
            node.is_fine() && is_overdue && !self.is_within(timeout, node.contact.heard_at)
        });
        if silent.is_empty() {
            return;
        }
        for &id in &silent {
            tracing::info!("The node {} does not answer", self.topology[id]);
            self.topology[id].health = Health::Suspected;
            self.judge(id);
        }
        if self.topology.me().is_voter() {
            let mut told = self.others_where(|node| node.is_voter() && node.is_fine());
            told.sort_unstable();
            told.truncate(COLLECTORS);
            told.extend(
                self.others_where(|it| it.primary().is_some_and(|id| silent.contains(&id))),
            );
            told.into_iter().for_each(|id| self.tell(id));
        }
    }

    pub(super) fn take_in_report(&mut self, reporter: NodeId, id: NodeId, is_failing: bool) {
        self.topology[id].reports.retain(|(earlier, _)| *earlier != reporter);
        if is_failing && self.topology[reporter].is_voter() {
            self.topology[id].reports.push((reporter, self.now));
            self.judge(id);
        }
    }

    fn judge(&mut self, id: NodeId) {
        let (topology, node) = (&self.topology, &self.topology[id]);
        if node.health != Health::Suspected {
            return;
        }
        let witnesses = node.reports.iter().map(|(reporter, _)| &topology[*reporter]);
        let count = witnesses.chain([topology.me()]).filter(|node| node.is_voter()).count();
        if count >= topology.majority() {
            tracing::warn!("The node {node} has failed: most primaries cannot reach it");
            self.topology[id].health = Health::Failed(self.now);
            self.bus.touch();
            self.broadcast(&Body::Fail(id));
        }
    }

    pub(super) fn receive_verdict(&mut self, sender: NodeId, id: NodeId) {
        if self.is_other_node(id) && !self.topology[id].has_failed() {
            tracing::warn!(
                "The node {} has failed, says {}",
                self.topology[id],
                self.topology[sender]
            );
            self.topology[id].health = Health::Failed(self.now);
            self.bus.touch();
        }
    }

    pub(super) fn note_answer(&mut self, link: LinkId, id: NodeId) {
        self.bus.links.entry(link).and_modify(|link| link.is_proven = true);
        let (node, now) = (&mut self.topology[id], Some(self.now));
        let contact = &mut node.contact;
        (contact.pinged_at, contact.answered_at, contact.seen_at, contact.dials) =
            (None, now, now, 0);
        match node.health {
            Health::Fine => return,
            Health::Suspected => {}
            // Its replicas get the time to finish an election.
            Health::Failed(at)
                if node.is_voter() && self.now - at <= self.settings.double_timeout() =>
            {
                return;
            }
            Health::Failed(_) => self.bus.touch(),
        }
        tracing::info!("The node {node} answers again");
        node.health = Health::Fine;
    }
}
