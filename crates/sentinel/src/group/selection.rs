//! Choosing the replica to promote.

use std::cmp::Reverse;
use std::time::Duration;

use super::Group;
use crate::node::Node;
use crate::wire::UpstreamLink;
use crate::world::World;

impl Group {
    pub(crate) fn best_replica(&self, world: &World) -> Option<usize> {
        let eligible = self.replicas().filter(|(_, node)| self.is_eligible(world, node));
        let best = eligible.min_by_key(|(_, node)| {
            let upstream = &node.upstream;
            // Such a node is empty, or a former primary whose last writes nobody else has.
            let never_synced = upstream.link == UpstreamLink::NeverUp && upstream.offset <= 1;
            (never_synced, upstream.priority, Reverse(upstream.offset), node.run_id())
        });
        best.map(|(at, _)| at)
    }

    fn is_eligible(&self, world: &World, node: &Node) -> bool {
        let timers = &world.timers;
        let outage = self.primary().down_since.map(|since| world.now - since);
        let info_validity = if outage.is_some() { timers.ping * 5 } else { timers.info * 3 };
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
