//! Taking in a message. Only a known node is believed; a stranger gets an answer and no more.

use std::time::Duration;

use super::Cluster;
use crate::bus::Link;
use crate::io::{Action, LinkId};
use crate::wire::{Body, Dialect, Flags, Header, Heartbeat, Kind, Message};

impl Cluster {
    pub(super) fn receive(&mut self, link: LinkId, Message { header, body, size }: Message) {
        let Some(state) = self.bus.links.get_mut(&link) else { return };
        state.heard_at = self.now;
        state.caller = header.as_ref().map(|header| header.sender).or(state.caller);
        if let (Some(header), Some(Body::Ping(it) | Body::Pong(it) | Body::Meet(it))) =
            (&header, &body)
        {
            state.dialect = Dialect::of(header, it);
        }
        let Some(body) = body.filter(|_| header.is_some() || state.dialect == Dialect::Valkey)
        else {
            return;
        };
        let peer = state.peer.or(state.caller);
        let kind = body.kind();
        self.bus.received.count(kind, size);
        let Some(header) = header else {
            if let (Some(node), Body::Publish(publication)) =
                (peer.and_then(|id| self.topology.get_mut(id)), body)
            {
                node.contact.heard_at = Some(self.now);
                self.bus.actions.push(Action::Deliver(publication));
            }
            return;
        };
        let is_sound = match link {
            LinkId::Outbound(_) => self.check_answerer(link, &header),
            LinkId::Inbound(_) => self.identify_caller(link, &header, kind),
        };
        if !is_sound {
            return;
        }
        let sender = Some(header.sender).filter(|id| self.is_other_node(*id));
        if sender.is_some() {
            self.bus.links.entry(link).and_modify(|link| link.excused = Duration::ZERO);
            self.receive_from_member(link, &header, body);
        }
        // The answer comes last, so that it shows what the message has changed, and so that a node
        // with an old claim has had its correction by then.
        if matches!(kind, Kind::Ping | Kind::Meet) {
            let heartbeat = self.heartbeat_for(link, sender, kind == Kind::Meet);
            self.send_on(link, &Body::Pong(heartbeat));
        }
    }

    /// Returns whether an outbound link leads to the node that it is meant for.
    fn check_answerer(&mut self, link: LinkId, header: &Header) -> bool {
        match self.bus.links[&link].peer {
            Some(peer) if peer == header.sender => true,
            Some(peer) if self.is_other_node(peer) => {
                self.found_someone_else(peer, link, header.sender);
                false
            }
            Some(handshake) => self.finish_handshake(handshake, link, header),
            None => false,
        }
    }

    /// Ties an inbound link to the node that dialled it. Returns whether the link is still there.
    fn identify_caller(&mut self, link: LinkId, header: &Header, kind: Kind) -> bool {
        let (id, Link { peer, ends, .. }) = (header.sender, &self.bus.links[&link]);
        let (peer, Some((local, remote))) = (*peer, *ends) else { return false };
        let is_member = self.is_other_node(id);
        if peer.is_some_and(|peer| peer != id) {
            // It has been reset, and has a new id.
            self.drop_link(link);
            return false;
        }
        if kind == Kind::Meet || is_member && !self.knows_own_host {
            self.learn_own_host(local);
        }
        if kind == Kind::Meet && self.topology.get(id).is_none() {
            self.return_meet(header, remote);
        }
        if is_member && peer.is_none() {
            self.bus.insert(link, self.now).peer = Some(id);
            let contact = &mut self.topology[id].contact;
            (contact.needs_meet, contact.next_dial) = (false, self.now);
            if let Some(old) = contact.inbound.replace(link) {
                self.bus.close(old);
            }
        }
        true
    }

    fn receive_from_member(&mut self, link: LinkId, header: &Header, body: Body) {
        if header.current_epoch > self.topology.current_epoch {
            self.topology.current_epoch = header.current_epoch;
            self.bus.touch();
        }
        let node = &mut self.topology[header.sender];
        (node.offset, node.contact.heard_at) = (header.offset, Some(self.now));
        self.note_pause(header);
        match body {
            Body::Pong(heartbeat) if matches!(link, LinkId::Outbound(_)) => {
                let is_first = !self.bus.is_proven(Some(link));
                self.receive_heartbeat(link, header, heartbeat);
                self.note_answer(link, header.sender);
                // The link's first ping had to leave out what only some dialects have.
                if is_first && self.bus.dialect(link) != Dialect::Common {
                    self.tell(header.sender);
                }
            }
            Body::Ping(heartbeat) | Body::Pong(heartbeat) | Body::Meet(heartbeat) => {
                self.receive_heartbeat(link, header, heartbeat);
            }
            Body::Fail(id) => self.receive_verdict(header.sender, id),
            Body::Publish(publication) => self.bus.actions.push(Action::Deliver(publication)),
            Body::VoteRequest => self.receive_vote_request(header),
            Body::Vote => self.receive_vote(header),
            Body::Update(claim) => self.receive_update(claim),
            Body::PauseRequest => self.receive_pause_request(header.sender),
            Body::Module => {}
        }
    }

    fn receive_heartbeat(&mut self, link: LinkId, header: &Header, heartbeat: Heartbeat) {
        let dialect = Dialect::of(header, &heartbeat);
        let Heartbeat { gossip, names, shard, forgotten } = heartbeat;
        let node = &mut self.topology[header.sender];
        node.contact.dialect = dialect;
        // A node that has extensions leaves them all out until it knows that this one has too.
        let has_names = shard.is_some() || dialect == Dialect::Common;
        let no_failover = header.flags.contains(Flags::NO_FAILOVER);
        if has_names && names != node.names || no_failover != node.no_failover {
            node.no_failover = no_failover;
            if has_names {
                node.names = names;
            }
            self.bus.touch();
        }
        self.locate_sender(link, header);
        self.take_in_role(link, header, shard);
        gossip.into_iter().for_each(|gossip| self.take_in_gossip(header.sender, gossip));
        for (id, seconds) in forgotten.into_iter().filter(|(id, _)| *id != header.sender) {
            self.take_in_ban(id, seconds);
        }
    }
}
