//! Heartbeats: when they go out, and taking in what they tell of other nodes.

use super::{Cluster, SECOND};
use crate::address::{Address, Door};
use crate::identity::NodeId;
use crate::node::{Node, Role};
use crate::wire::{Flags, Gossip};

/// Each second, the node that has been quiet for longest among this many is pinged.
const PING_SAMPLE: usize = 5;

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
