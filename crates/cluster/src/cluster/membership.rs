//! Joining and leaving: handshakes with nodes that are known only by address, and bans on nodes
//! that have been forgotten.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use ochre_time::Time;

use super::{Cluster, MOST_STRANGERS, SECOND};
use crate::address::Address;
use crate::identity::NodeId;
use crate::io::LinkId;
use crate::node::Node;
use crate::topology::MOST_NODES;
use crate::wire::Header;

pub(super) struct Handshake {
    pub(super) address: Address,
    /// An operator asked for it here, so the other node is yet to hear of this one.
    is_introduction: bool,
    pub(super) started_at: Time,
    pub(super) link: Option<LinkId>,
}

#[derive(Default)]
pub(super) struct Membership {
    /// By a made-up id, which stands in listings until the real one is known.
    pub(super) handshakes: BTreeMap<NodeId, Handshake>,
    /// Forgotten nodes, and until when gossip may not bring them back.
    pub(super) bans: BTreeMap<NodeId, Time>,
    /// The names that DNS is being asked about.
    pub(super) lookups: BTreeSet<String>,
}

impl Membership {
    pub(super) fn is_introduction(&self, handshake: NodeId) -> bool {
        self.handshakes.get(&handshake).is_some_and(|handshake| handshake.is_introduction)
    }

    pub(super) fn lift_old_bans(&mut self, now: Time) {
        self.bans.retain(|_, until| *until > now);
    }
}

impl Cluster {
    pub(super) fn start_handshake(&mut self, address: Address, is_introduction: bool) {
        let handshakes = &mut self.membership.handshakes;
        let is_under_way = handshakes.values().any(|it| it.address.door() == address.door());
        let most = if is_introduction { MOST_NODES } else { MOST_STRANGERS };
        if !is_under_way && handshakes.len() < most {
            let id = NodeId::random(&mut self.random);
            let link = Some(self.bus.dial(id, address.door(), self.now));
            handshakes
                .insert(id, Handshake { address, is_introduction, started_at: self.now, link });
        }
    }

    /// A stranger that sends MEET joins once it has been reached in return.
    pub(super) fn return_meet(&mut self, header: &Header, remote: IpAddr) {
        self.start_handshake(self.address_in(header, remote), false);
    }

    pub(super) fn tend_handshakes(&mut self) {
        let (bus, now, patience) = (&mut self.bus, self.now, self.settings.patience());
        self.membership.handshakes.retain(|id, handshake| {
            let link = handshake.link.filter(|link| bus.links.contains_key(link));
            let door = handshake.address.door();
            if now - handshake.started_at > patience {
                tracing::warn!("No node has answered on the bus at {}:{}", door.host, door.port);
                link.map(|link| bus.close(link));
                return false;
            }
            handshake.link = link.or_else(|| Some(bus.dial(*id, door, now)));
            true
        });
    }

    /// Returns whether the link now belongs to a new node.
    pub(super) fn finish_handshake(
        &mut self,
        made_up: NodeId,
        link: LinkId,
        header: &Header,
    ) -> bool {
        let (id, ends) = (header.sender, self.bus.links[&link].ends);
        let Some((handshake, (_, remote))) = self.membership.handshakes.remove(&made_up).zip(ends)
        else {
            return false;
        };
        let is_new = self.topology.add(Node::new(id, self.address_in(header, remote)));
        if !self.is_other_node(id) {
            self.bus.close(link);
            return false;
        }
        let (node, host) = (&mut self.topology[id], &handshake.address.host);
        if handshake.is_introduction && host.parse::<IpAddr>().is_err() {
            node.met_as = Some(host.clone());
        }
        self.bus.touch();
        if !is_new {
            if !self.bus.is_proven(node.contact.outbound) {
                let door = self.address_in(header, remote).door();
                self.follow_lead(id, door);
            }
            self.bus.close(link);
            return false;
        }
        tracing::info!("Met the node {node}");
        let contact = &mut node.contact;
        (contact.outbound, contact.met_at) = (Some(link), Some(self.now));
        contact.needs_meet = handshake.is_introduction;
        // Others round the rest of a ban to seconds, so theirs may end a little later.
        let ban = self.membership.bans.remove(&id);
        contact.pardoned_until = ban.map_or(Time::default(), |until| until + 2 * SECOND);
        self.bus.insert(link, self.now).peer = Some(id);
        self.has_news = true;
        true
    }

    pub(super) fn remove_node(&mut self, id: NodeId) {
        let Some(node) = self.topology.remove(id) else { return };
        for link in [node.contact.outbound, node.contact.inbound].into_iter().flatten() {
            self.bus.close(link);
        }
        self.bus.touch();
    }

    pub(super) fn banish(&mut self, id: NodeId, span: Duration) {
        tracing::info!("Forgetting the node {}", self.topology[id]);
        self.membership.bans.insert(id, self.now + span);
        self.remove_node(id);
    }

    /// Follows another node's CLUSTER FORGET.
    pub(super) fn take_in_ban(&mut self, id: NodeId, seconds: u64) {
        if self.is_other_node(id)
            && self.topology.me().primary() != Some(id)
            && self.now >= self.topology[id].contact.pardoned_until
        {
            self.banish(id, Duration::from_secs(seconds));
        }
    }
}
