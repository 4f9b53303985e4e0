//! Who is down: in this sentinel's own view, and for the primary in that of a quorum.

use super::{Group, PRIMARY};
use crate::node::Node;
use crate::peer::Peers;
use crate::wire::Role;
use crate::world::World;

/// Another sentinel's word counts for this many of the periods at which it is asked.
const OPINION_PERIODS: u32 = 5;

impl Group {
    pub(super) fn judge_nodes(&mut self, world: &mut World) {
        self.judge_data_loss(world);
        for at in 0..self.nodes.len() {
            let is_down = self.nodes[at].commands.is_silent(world, self.settings.down_after)
                || at == PRIMARY && self.is_primary_unfit(world);
            let node = &mut self.nodes[at];
            if is_down != node.down_since.is_some() {
                (node.down_since, node.health_since) = (is_down.then_some(world.now), world.now);
                node.was_told_to_kill_script = false;
                self.announce_node(world, if is_down { "+sdown" } else { "-sdown" }, at);
            }
        }
    }

    /// Whether the primary cannot do its job, although it may answer.
    fn is_primary_unfit(&self, world: &mut World) -> bool {
        let (primary, rules) = (self.primary(), &self.settings);
        let is_demoted = primary.role == Role::Replica
            && world.is_due(primary.role_since + rules.down_after + world.timers.info * 2);
        let loads_too_long = !rules.reboot_down_after.is_zero()
            && !primary.answers_pong
            && primary.rebooted.is_some_and(|at| world.is_due(at + rules.reboot_down_after));
        self.has_lost_data || is_demoted || loads_too_long
    }

    /// Whether the node holds data that it will not give up for the primary's. It still does if a
    /// leader promoted it and then died, and must not be made to follow the primary again. One that
    /// is behind what the primary has reloaded only cannot tell that its data is part of that.
    pub(super) fn guards_data(&self, world: &World, node: &Node) -> bool {
        let refused = node.upstream.primary.as_ref().filter(|_| node.upstream.protects_data);
        let reloaded = self.primary().info().and_then(|info| info.history.former);
        refused.is_some_and(|address| self.primary().is_at(&world.names, address))
            && reloaded.is_none_or(|(_, offset)| node.upstream.offset >= offset)
            && node.upstream.priority > 0
            && node.down_since.is_none()
    }

    /// A replica's refusal counts only if it begins soon after the primary's start. One that turns
    /// up later holds old data, and promoting it would discard all that has been written since.
    fn judge_data_loss(&mut self, world: &mut World) {
        let grace = self.settings.failover_timeout + self.settings.down_after;
        let is_young = self.primary().report.as_ref().is_some_and(|report| {
            report.info.uptime + (world.now - report.asked) <= grace + world.timers.info
        });
        let is_refused = self.replicas().any(|(_, node)| self.guards_data(world, node));
        if is_refused && is_young && !self.has_lost_data {
            self.announce_node(world, "+data-loss", PRIMARY);
        }
        self.has_lost_data = is_refused && (is_young || self.has_lost_data);
    }

    pub(super) fn judge_voters(&mut self, world: &mut World, peers: &Peers) {
        let mut changes = Vec::new();
        for (id, voter) in &mut self.voters {
            let Some(peer) = peers.get(id) else { continue };
            let is_down = peer.link.is_silent(world, self.settings.down_after);
            if is_down != voter.down_since.is_some() {
                voter.down_since = is_down.then_some(world.now);
                changes.push((if is_down { "+sdown" } else { "-sdown" }, *id, &peer.address));
            }
        }
        for (name, id, address) in changes {
            self.announce(world, name, self.describe_voter(world, id, address));
        }
    }

    pub(super) fn judge_agreement(&mut self, world: &mut World) {
        let is_down = self.primary().down_since.is_some();
        let validity = world.timers.ask * OPINION_PERIODS;
        for voter in self.voters.values_mut() {
            voter.agreed.take_if(|at| !is_down || world.is_due(*at + validity));
        }
        let agreeing = 1 + self.voters.values().filter(|voter| voter.agreed.is_some()).count();
        let quorum = self.settings.quorum;
        match (is_down && agreeing >= quorum, self.agreed_down_since) {
            (true, None) => {
                self.agreed_down_since = Some(world.now);
                self.announce_with(world, "+odown", &format!("#quorum {agreeing}/{quorum}"));
            }
            (false, Some(_)) => {
                self.agreed_down_since = None;
                self.announce_node(world, "-odown", PRIMARY);
            }
            _ => {}
        }
    }
}
