//! Heartbeats: when they go out, and what they tell of other nodes.

use std::time::Duration;

use super::send::flags_of;
use super::{Cluster, SECOND};
use crate::address::{Address, Door};
use crate::identity::NodeId;
use crate::io::LinkId;
use crate::node::{Health, Node, Role};
use crate::wire::{Dialect, Flags, Gossip, Heartbeat, MOST_BANS, MOST_GOSSIP};

/// A heartbeat tells of a tenth of the nodes, and of at least this many.
const LEAST_GOSSIP: usize = 3;
/// Each second, the node that has been quiet for longest among this many is pinged.
const PING_SAMPLE: usize = 5;
/// For this long after a handshake, the new node hears of all others, and all others of it.
const NOVELTY: Duration = Duration::from_secs(2);

impl Cluster {
    pub(super) fn send_pings(&mut self) {
        let primary = self.topology.me().primary().filter(|_| self.data.synced_at.is_none());
        let due = self.others_where(|node| {
            let contact = &node.contact;
            let is_recent = if Some(node.id) == primary {
                self.is_within(SECOND / 4, contact.answered_at)
            } else {
                self.is_within(self.settings.ping_interval, contact.seen_at)
            };
            contact.pinged_at.is_none() && !is_recent
        });
        due.into_iter().for_each(|id| self.ping(id));
    }

    pub(super) fn ping_someone(&mut self) {
        let sample = (0..PING_SAMPLE).filter_map(|_| self.topology.random_other(&mut self.random));
        let idle = sample.filter(|node| node.contact.pinged_at.is_none());
        if let Some(id) = idle.min_by_key(|node| node.contact.seen_at).map(|node| node.id) {
            self.ping(id);
        }
    }

    /// `to` is `None` for a stranger.
    pub(super) fn heartbeat_for(
        &mut self,
        link: LinkId,
        to: Option<NodeId>,
        in_full: bool,
    ) -> Heartbeat {
        let receiver = to.and_then(|id| self.topology.get(id));
        let is_new = |node: &Node| node.contact.met_at.is_some_and(|at| self.now - at < NOVELTY);
        let in_full = in_full || receiver.is_some_and(is_new);
        // A failure needs reports from most primaries within a short time, so it is always told.
        let is_news = |node: &Node| match node.health {
            Health::Fine => is_new(node),
            Health::Suspected => true,
            Health::Failed(_) => node.is_voter(),
        };
        let others = self.topology.others().filter(|node| Some(node.id) != to);
        let (mut chosen, mut rest): (Vec<_>, Vec<_>) =
            others.partition(|it| in_full || is_news(it));
        for _ in 0..rest.len().min(LEAST_GOSSIP.max(self.topology.nodes().len() / 10)) {
            chosen.push(rest.swap_remove(self.random.usize(..rest.len())));
        }
        let gossip =
            chosen.into_iter().take(MOST_GOSSIP).map(|node| self.gossip_about(node)).collect();

        let me = self.topology.me();
        let bans =
            self.membership.bans.iter().map(|(id, until)| (*id, (*until - self.now).as_secs()));
        let forgotten = bans.filter(|(_, seconds)| *seconds > 0).take(MOST_BANS).collect();
        let whole = Heartbeat { gossip, names: me.names.clone(), shard: Some(me.shard), forgotten };
        // A stranger is told no more than it needs to join.
        receiver.map_or(Dialect::Common, |_| self.bus.dialect(link)).restrict(whole)
    }

    fn gossip_about(&self, node: &Node) -> Gossip {
        let seconds = |time| (self.clock().unix_millis_at(time) / 1000) as u32;
        let mut flags = flags_of(node);
        flags.set(Flags::NO_ADDRESS, node.address.host.is_empty());
        Gossip {
            id: node.id,
            pinged_at: seconds(node.contact.pinged_at),
            seen_at: seconds(node.contact.seen_at),
            host: node.address.host.clone(),
            ports: node.address.ports(self.settings.tls),
            bus_port: node.address.bus_port,
            flags,
        }
    }

    pub(super) fn take_in_gossip(&mut self, sender: NodeId, gossip: Gossip) {
        let Gossip { id, flags, host, ports, bus_port, .. } = gossip;
        let is_failing = flags.intersects(Flags::SUSPECTED | Flags::FAILED);
        let has_address =
            !host.is_empty() && !flags.intersects(Flags::NO_ADDRESS | Flags::HANDSHAKE);
        if id == self.my_id() || id == sender {
            return;
        } else if self.topology.get(id).is_none() {
            if has_address && !self.membership.bans.contains_key(&id) {
                self.learn_of(id, Address::new(host, ports, bus_port, self.settings.tls), flags);
            }
            return;
        }
        self.take_in_report(sender, id, is_failing);
        if is_failing {
            return;
        }
        // Another node's recent answer saves a ping, which keeps the traffic of a large cluster low.
        let seen_at = self.clock().time_at(u64::from(gossip.seen_at) * 1000);
        let node = &mut self.topology[id];
        if node.contact.pinged_at.is_none() && node.reports.is_empty() && node.is_fine() {
            node.contact.seen_at = node.contact.seen_at.max(seen_at);
        }
        let is_elsewhere = host != node.address.host || bus_port != node.address.bus_port;
        if has_address && is_elsewhere && !self.bus.is_proven(node.contact.outbound) {
            self.follow_lead(id, Door { host, port: bus_port });
        }
    }

    fn learn_of(&mut self, id: NodeId, address: Address, flags: Flags) {
        let mut node = Node::new(id, address);
        if flags.contains(Flags::REPLICA) {
            node.role = Role::Replica(None);
        }
        if self.topology.add(node) {
            tracing::debug!("Learned of the node {}", self.topology[id]);
            self.bus.touch();
            self.dial(id);
        }
    }
}
