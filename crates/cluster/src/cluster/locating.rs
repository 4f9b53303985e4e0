//! Finding a node that has moved.
//!
//! Its calls, gossip and DNS only give leads. A lead becomes the node's address when the node
//! answers there, so old gossip, or a host name that is meant for clients, cannot lose a node.

use std::net::IpAddr;

use super::Cluster;
use crate::address::{Address, Door};
use crate::identity::NodeId;
use crate::io::LinkId;
use crate::wire::Header;

const MOST_LEADS: usize = 4;

impl Cluster {
    pub(super) fn learn_own_host(&mut self, ip: IpAddr) {
        self.knows_own_host = true;
        let host = &mut self.topology.me_mut().address.host;
        if self.settings.address.host.is_empty() && *host != ip.to_string() {
            tracing::info!("This node's address is {ip}");
            *host = ip.to_string();
            self.bus.touch();
        }
    }

    /// The address of a message's sender, which the link gives unless the sender announces one.
    pub(super) fn address_in(&self, header: &Header, remote: IpAddr) -> Address {
        let host = if header.host.is_empty() { remote.to_string() } else { header.host.clone() };
        Address::new(host, header.ports, header.bus_port, self.settings.tls)
    }

    pub(super) fn locate_sender(&mut self, link: LinkId, header: &Header) {
        let Some((_, remote)) = self.bus.links.get(&link).and_then(|link| link.ends) else {
            return;
        };
        let (id, mut address) = (header.sender, self.address_in(header, remote));
        if matches!(link, LinkId::Inbound(_)) && header.host.is_empty() {
            // A machine with several addresses may call from one on which it does not listen.
            self.follow_lead(id, address.door());
            address.host.clone_from(&self.topology[id].address.host);
        }
        let node = &mut self.topology[id];
        if address != node.address {
            let door = address.door();
            node.contact.leads.retain(|lead| *lead != door);
            let has_moved = std::mem::replace(&mut node.address, address).door() != door;
            tracing::info!(
                "The node {id} is now at {}:{}",
                door.host,
                node.address.client_port(false)
            );
            self.bus.touch();
            if has_moved && matches!(link, LinkId::Inbound(_)) && !header.host.is_empty() {
                self.redial(id, 0);
            }
        }
    }

    fn redial(&mut self, id: NodeId, turn: usize) {
        self.topology[id].contact.outbound.into_iter().for_each(|link| self.drop_link(link));
        self.topology[id].contact.dials = turn;
        self.dial(id);
    }

    /// Tries a place at once, if it is new.
    pub(super) fn follow_lead(&mut self, id: NodeId, door: Door) {
        let node = &mut self.topology[id];
        let (address, leads) = (&node.address, &mut node.contact.leads);
        if door != address.door() && !leads.contains(&door) {
            leads.insert(0, door);
            leads.truncate(MOST_LEADS);
            let turn = usize::from(!address.host.is_empty());
            self.redial(id, turn);
        }
    }

    pub(super) fn found_someone_else(&mut self, id: NodeId, link: LinkId, stranger: NodeId) {
        let door = self.bus.links[&link].door.clone();
        self.drop_link(link);
        let node = &mut self.topology[id];
        if door == Some(node.address.door()) {
            tracing::warn!("The node {stranger} answers at the address of {node}");
            // Addresses are reused, so it may yet come back there.
            node.contact.leads.extend(door);
            node.contact.leads.truncate(MOST_LEADS);
            node.address.host.clear();
            self.bus.touch();
        }
    }

    pub(super) fn name_resolved(&mut self, name: &str, ips: &[IpAddr]) {
        self.membership.lookups.remove(name);
        let missing = self.others_where(|node| {
            node.dns_names().any(|it| it == name) && !self.bus.is_proven(node.contact.outbound)
        });
        // Always the same few, or a name with many addresses would give new leads for ever.
        let mut ips = ips.to_vec();
        ips.sort_unstable();
        for id in missing {
            let port = self.topology[id].address.bus_port;
            for ip in ips.iter().take(MOST_LEADS / 2).rev() {
                self.follow_lead(id, Door { host: ip.to_string(), port });
            }
        }
    }
}
