//! What routing and the commands that only look need to know.

use std::fmt::Write;

use ochre_protocol::Slot;

use super::Cluster;
use crate::bus::{LinkReport, Traffic};
use crate::listing::{Listing, Purpose};
use crate::node::Node;
use crate::topology::{Move, Topology};

/// Where a slot's keys are, seen from this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    Unassigned,
    Mine,
    /// This node's, and on its way to another.
    Migrating,
    /// Another node's, and on its way here.
    Importing,
    /// This node is a replica of its owner.
    MyPrimarys,
    Elsewhere,
}

impl Cluster {
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    #[inline]
    pub fn placement(&self, slot: Slot) -> Placement {
        let topology = &self.topology;
        if topology.is_mine(slot) {
            let is_leaving = matches!(topology.move_of(slot), Some(Move::To(_)));
            return if is_leaving { Placement::Migrating } else { Placement::Mine };
        }
        let (me, Some(owner)) = (topology.me(), topology.owner(slot)) else {
            return Placement::Unassigned;
        };
        match topology.move_of(slot) {
            Some(Move::From(_)) if me.is_primary() => Placement::Importing,
            _ if me.primary() == Some(owner.id) => Placement::MyPrimarys,
            _ => Placement::Elsewhere,
        }
    }

    pub(super) fn listing(&self, purpose: Purpose, tls: bool) -> Listing<'_> {
        Listing { topology: &self.topology, bus: &self.bus, clock: self.clock(), purpose, tls }
    }

    /// CLUSTER NODES, for a client with or without TLS.
    pub fn describe_nodes(&self, tls: bool) -> String {
        let mut text = self.listing(Purpose::Client, tls).lines();
        for (id, handshake) in &self.membership.handshakes {
            let (address, started) = (&handshake.address, Some(handshake.started_at));
            _ = writeln!(
                text,
                "{id} {}:{}@{} handshake - {} 0 0 {}",
                address.host,
                address.client_port(tls),
                address.bus_port,
                self.clock().unix_millis_at(started),
                if self.bus.is_open(handshake.link) { "connected" } else { "disconnected" },
            );
        }
        text
    }

    pub fn describe(&self, node: &Node, tls: bool) -> String {
        self.listing(Purpose::Client, tls).line(node)
    }

    /// Handshakes count too.
    pub fn known_nodes(&self) -> usize {
        self.topology.nodes().len() + self.membership.handshakes.len()
    }

    /// The links that belong to a node or to a handshake.
    pub fn links(&self) -> impl Iterator<Item = LinkReport> {
        self.bus.links.iter().filter_map(|(id, link)| {
            let created_at_unix_millis = self.clock().unix_millis_at(Some(link.created_at));
            Some(LinkReport { link: *id, node: link.peer?, created_at_unix_millis })
        })
    }

    pub fn sent(&self) -> &Traffic {
        &self.bus.sent
    }

    pub fn received(&self) -> &Traffic {
        &self.bus.received
    }

    pub fn reset_traffic(&mut self) {
        (self.bus.sent, self.bus.received) = Default::default();
    }
}
