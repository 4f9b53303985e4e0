//! Keeping a link to every node. Each pair has two: either node sends on the one that it dialled,
//! and answers on the other.

use std::net::IpAddr;
use std::time::Duration;

use super::{Cluster, SECOND};
use crate::address::Door;
use crate::bus::Link;
use crate::identity::NodeId;
use crate::io::{Action, LinkId};
use crate::node::Node;
use crate::wire::Body;

/// The pause before a dial grows by this much with each failure, up to a second.
const BACKOFF: Duration = Duration::from_millis(50);
const LONGEST_DIAL: Duration = Duration::from_secs(3);
/// Of inbound links on which no member has spoken, and also of handshakes that strangers ask for.
pub const MOST_STRANGERS: usize = 512;

impl Cluster {
    pub(super) fn tend_links(&mut self) {
        let dead = self.bus.links.iter().filter(|(id, link)| self.is_dead(**id, link));
        for link in dead.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.drop_link(link);
        }
        for id in self.others_where(|node| !self.bus.is_proven(node.contact.outbound)) {
            self.look_up(id);
            if self.now >= self.topology[id].contact.next_dial {
                self.dial(id);
            }
        }
    }

    /// Asks DNS, once a second, about a node that has been dialled in vain.
    fn look_up(&mut self, id: NodeId) {
        let node = &mut self.topology[id];
        if node.contact.pinged_at.is_some() && self.now >= node.contact.next_lookup {
            node.contact.next_lookup = self.now + SECOND;
            for name in node.dns_names() {
                if self.membership.lookups.insert(name.into()) {
                    self.bus.actions.push(Action::Resolve(name.into()));
                }
            }
        }
    }

    /// A link is replaced well before its node is suspected, in case only the link is at fault.
    fn is_dead(&self, id: LinkId, link: &Link) -> bool {
        let since = |time| (self.now - time).saturating_sub(link.excused);
        let age = since(link.created_at);
        let (timeout, patience) = (self.settings.node_timeout, self.settings.patience());
        let Some(node) = link.peer.and_then(|id| self.topology.get(id)) else {
            // A stranger cannot keep its link by talking.
            return patience < if self.has_member(link) { since(link.heard_at) } else { age };
        };
        let contact = &node.contact;
        if matches!(id, LinkId::Inbound(_)) {
            return false;
        } else if link.ends.is_none() {
            return age > patience.min(LONGEST_DIAL);
        }
        let wait = contact.pinged_at.map_or(Duration::ZERO, since).min(age);
        // Much traffic may delay an answer, but not for ever.
        let is_silent = !self.is_within(timeout / 2, contact.heard_at);
        wait > timeout / 2 && is_silent
            || wait > patience.saturating_mul(2)
            || contact.needs_meet && age > patience
    }

    /// This node has stood still, as it does during a long command. The wait for a node's answer
    /// runs on all the same, or a busy primary that is cut off would take writes for longer.
    pub(super) fn excuse_links(&mut self, span: Duration) {
        self.bus.links.values_mut().for_each(|link| link.excused += span);
        for handshake in self.membership.handshakes.values_mut() {
            handshake.started_at = self.now.min(handshake.started_at + span);
        }
    }

    fn has_member(&self, link: &Link) -> bool {
        link.caller.is_some_and(|id| self.is_other_node(id))
    }

    /// Whether the last to speak on a link has named itself as a member.
    pub fn is_members_link(&self, link: LinkId) -> bool {
        self.bus.links.get(&link).is_some_and(|link| self.has_member(link))
    }

    /// The oldest link makes way, so that strangers cannot keep a member out.
    fn limit_strangers(&mut self) {
        let inbound = self.bus.links.range(LinkId::Inbound(0)..);
        let mut strangers = inbound.rev().filter(|(_, link)| !self.has_member(link));
        if let Some((&oldest, _)) = strangers.nth(MOST_STRANGERS) {
            self.drop_link(oldest);
        }
    }

    /// Does nothing if there is a link already.
    pub(super) fn dial(&mut self, id: NodeId) {
        let node = &self.topology[id];
        if node.contact.outbound.is_some() {
            return;
        }
        let known = Some(node.address.door()).filter(|door| !door.host.is_empty());
        let doors = known.iter().chain(&node.contact.leads).filter(|door| !self.is_taken(door));
        let doors: Vec<_> = doors.cloned().collect();
        let contact = &mut self.topology[id].contact;
        contact.pinged_at.get_or_insert(self.now);
        let Some(turn) = contact.dials.checked_rem(doors.len()) else { return };
        contact.outbound = Some(self.bus.dial(id, doors[turn].clone(), self.now));
        contact.dials += 1;
        let longest = SECOND.min(self.settings.node_timeout / 4);
        contact.next_dial = self.now + BACKOFF.saturating_mul(contact.dials as u32).min(longest);
    }

    /// Whether another node answers there. It would take a new link as the end of the one it has.
    fn is_taken(&self, door: &Door) -> bool {
        self.topology.others().any(|Node { address, contact, .. }| {
            (address.bus_port, &address.host) == (door.port, &door.host)
                && self.bus.is_proven(contact.outbound)
        })
    }

    pub(super) fn drop_link(&mut self, id: LinkId) {
        let Some(peer) = self.bus.close(id).and_then(|link| link.peer) else { return };
        let Some(node) = self.topology.get_mut(peer) else { return };
        if node.contact.outbound.take_if(|link| *link == id).is_some() {
            node.contact.pinged_at.get_or_insert(self.now);
        }
        node.contact.inbound.take_if(|link| *link == id);
    }

    pub(super) fn link_opened(&mut self, id: LinkId, local: IpAddr, remote: IpAddr) {
        let ends = Some((local.to_canonical(), remote.to_canonical()));
        if matches!(id, LinkId::Inbound(_)) {
            self.bus.insert(id, self.now).ends = ends;
            return self.limit_strangers();
        }
        let Some(link) = self.bus.links.get_mut(&id) else { return };
        (link.ends, link.heard_at) = (ends, self.now);
        let node = link.peer.and_then(|peer| self.topology.get(peer));
        // MEET is only ever the first message on a link, which is where the peers expect it.
        let is_meet = match node {
            Some(node) => node.contact.needs_meet,
            None => link.peer.is_some_and(|peer| self.membership.is_introduction(peer)),
        };
        let heartbeat = self.heartbeat_for(id, node.map(|node| node.id), false);
        self.send_on(id, &if is_meet { Body::Meet(heartbeat) } else { Body::Ping(heartbeat) });
    }
}
