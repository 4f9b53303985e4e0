//! Choosing the replica to promote.

use std::cmp::Reverse;
use std::time::Duration;

use super::Group;
use crate::node::Node;
use crate::wire::{Upstream, UpstreamLink};
use crate::world::World;

fn has_never_synced(node: &Node) -> bool {
    node.upstream.link == UpstreamLink::NeverUp && node.upstream.offset <= 1
}

impl Group {
    pub(crate) fn best_replica(&self, world: &World, is_ordered: bool) -> Option<usize> {
        // The primary may yet return with its data. Only an operator can say that it will not.
        let may_lose_all = is_ordered && self.primary().down_since.is_some();
        let eligible = self.replicas().filter(|(_, node)| {
            self.is_eligible(world, node) && (may_lose_all || !self.would_lose_all(node))
        });
        let best = eligible.min_by_key(|(_, node)| {
            let Upstream { priority, offset, .. } = node.upstream;
            let is_astray = self.is_astray(world, node);
            (has_never_synced(node), is_astray, priority, Reverse(offset), node.run_id())
        });
        best.map(|(at, _)| at)
    }

    fn would_lose_all(&self, node: &Node) -> bool {
        let has_keys = |node: &Node| node.info().is_some_and(|info| info.has_keys);
        has_keys(self.primary()) && has_never_synced(node) && !has_keys(node)
    }

    /// Whether the node's offset counts other writes than the primary's, as that of a former
    /// primary does until it has synced.
    fn is_astray(&self, world: &World, node: &Node) -> bool {
        let (Some(primary), Some(info)) = (self.primary().info(), node.info()) else {
            return false;
        };
        let (ours, theirs) = (&primary.history, &info.history);
        let has_been_linked = node.upstream.link != UpstreamLink::NeverUp
            && node.follows(&world.names, self.primary());
        match ours.former {
            _ if theirs.id == ours.id || theirs.former.map(|(id, _)| id) == ours.id => false,
            Some((id, end)) if theirs.id == Some(id) => node.upstream.offset > end,
            _ => !has_been_linked,
        }
    }

    fn is_eligible(&self, world: &World, node: &Node) -> bool {
        let (timers, primary) = (&world.timers, self.primary());
        // The verdict comes late after TILT, so the outage counts from the start of the silence.
        let outage = (primary.down_since)
            .map(|since| world.now - since.min(primary.commands.silent_since.unwrap_or(since)));
        let usual = if outage.is_some() { Duration::ZERO } else { timers.info * 3 };
        let info_validity = usual.max(timers.ping * 5);
        let is_known = node.report.as_ref().is_some_and(|r| world.now <= r.asked + info_validity)
            && world.now <= node.commands.last_good_reply + timers.ping * 5;
        let cut_off_for = match node.upstream.link {
            UpstreamLink::DownFor(span) => span,
            UpstreamLink::Up | UpstreamLink::NeverUp => Duration::ZERO,
        };
        let has_the_data = if self.has_lost_data {
            self.guards_data(world, node)
        } else {
            cut_off_for <= outage.unwrap_or_default() + self.settings.down_after * 10
        };
        node.is_reachable() && node.upstream.priority > 0 && is_known && has_the_data
    }
}
