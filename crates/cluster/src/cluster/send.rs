//! Putting messages together, and choosing who gets them.

use std::time::Duration;

use bytes::Bytes;

use super::{Cluster, SECOND};
use crate::identity::NodeId;
use crate::io::LinkId;
use crate::node::{Health, Node};
use crate::wire::{
    Body, Dialect, Flags, Gossip, Header, Heartbeat, MOST_BANS, MOST_GOSSIP, Marks, Message,
    Publication, Scope, encode,
};

/// A heartbeat tells of a tenth of the nodes, and of at least this many.
const LEAST_GOSSIP: usize = 3;
/// For this long after a handshake, the new node hears of all others, and all others of it.
const NOVELTY: Duration = Duration::from_secs(2);

fn flags_of(node: &Node) -> Flags {
    let mut flags = if node.is_primary() { Flags::PRIMARY } else { Flags::REPLICA };
    flags.set(Flags::SUSPECTED, node.health == Health::Suspected);
    flags.set(Flags::FAILED, node.has_failed());
    flags.set(Flags::NO_FAILOVER, node.no_failover);
    flags
}

impl Cluster {
    fn header(&self) -> Header {
        let me = self.topology.me();
        let head = self.topology.head_of(me);
        let abilities = Flags::TAKES_EXTENSIONS | Flags::SPEAKS_VALKEY;
        Header {
            sender: me.id,
            current_epoch: self.topology.current_epoch,
            config_epoch: head.config_epoch,
            offset: me.offset,
            slots: head.slots.clone(),
            primary: me.primary(),
            host: self.settings.address.host.clone(),
            ports: me.address.ports(self.settings.tls),
            bus_port: me.address.bus_port,
            flags: flags_of(me) | Flags::MYSELF | abilities,
            is_down: self.is_down(),
            marks: Marks::EXTENDED | self.manual.marks(self.data.is_paused),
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

    pub(super) fn send_on(&mut self, link: LinkId, body: &Body) {
        self.bus.send(link, body.kind(), encode(Some(&self.header()), body));
    }

    /// The link to a node, if it can take messages.
    fn open_link_to(&self, id: NodeId) -> Option<LinkId> {
        let link = self.topology.get(id)?.contact.outbound;
        link.filter(|_| self.bus.is_open(link))
    }

    pub(super) fn send_to(&mut self, id: NodeId, body: &Body) {
        if let Some(link) = self.open_link_to(id) {
            self.send_on(link, body);
        }
    }

    pub(super) fn broadcast(&mut self, body: &Body) {
        let bytes = encode(Some(&self.header()), body);
        for node in self.topology.others() {
            if let Some(link) = node.contact.outbound.filter(|it| self.bus.is_open(Some(*it))) {
                self.bus.send(link, body.kind(), bytes.clone());
            }
        }
    }

    fn beat(&mut self, id: NodeId, form: fn(Heartbeat) -> Body) {
        if let Some(link) = self.open_link_to(id) {
            let heartbeat = self.heartbeat_for(link, Some(id), false);
            self.send_on(link, &form(heartbeat));
        }
    }

    /// Without a link the time still runs, since a node that cannot be dialled is failing too.
    pub(super) fn ping(&mut self, id: NodeId) {
        self.topology[id].contact.pinged_at.get_or_insert(self.now);
        self.beat(id, Body::Ping);
    }

    /// Sends a heartbeat that asks for no answer.
    pub(super) fn tell(&mut self, id: NodeId) {
        self.beat(id, Body::Pong);
    }

    pub(super) fn announce(&mut self) {
        self.others_where(|_| true).into_iter().for_each(|id| self.tell(id));
    }

    /// A short header has no sender, so the other end must know whose link it comes on. It does if it
    /// has answered a ping there well after calling back, which is the end of its handshake.
    fn takes_short_header(&self, id: NodeId) -> bool {
        let contact = &self.topology[id].contact;
        let call = contact.inbound.and_then(|link| self.bus.links.get(&link));
        contact.outbound.is_some_and(|link| self.bus.dialect(link) == Dialect::Valkey)
            && self.bus.is_proven(contact.outbound)
            && call.is_some_and(|call| contact.answered_at > Some(call.created_at + SECOND))
    }

    /// Passes a client's message on to the other nodes, or to those of this shard.
    pub fn publish(&mut self, scope: Scope, channel: &[u8], message: &[u8]) {
        let head = self.topology.head_of(self.topology.me()).id;
        let listeners = self.others_where(|node| {
            scope == Scope::Cluster || node.id == head || node.primary() == Some(head)
        });
        if listeners.is_empty() || channel.len() + message.len() > Message::LONGEST_PUBLICATION {
            return;
        }
        let [channel, message] = [channel, message].map(Bytes::copy_from_slice);
        let body = Body::Publish(Publication { scope, channel, message });
        let (mut short, mut full) = (None, None);
        for id in listeners {
            let Some(link) = self.open_link_to(id) else { continue };
            let bytes = if self.takes_short_header(id) {
                short.get_or_insert_with(|| encode(None, &body))
            } else {
                full.get_or_insert_with(|| encode(Some(&self.header()), &body))
            };
            self.bus.send(link, body.kind(), bytes.clone());
        }
    }
}
