//! A node's address as one client should be told it.

use ochre_cluster::{Move, Node};
use ochre_config::{Config, EndpointType};
use ochre_protocol::Slot;

use super::ClusterMode;
use crate::client::Peer;

pub(crate) fn client_ip<'a>(Node { names, address, .. }: &'a Node, peer: &Peer) -> &'a str {
    let own = if peer.address.starts_with('[') { &names.client_ipv6 } else { &names.client_ipv4 };
    if own.is_empty() { &address.host } else { own }
}

/// `None` tells the client to use the host that it has already.
pub(crate) fn preferred_host<'a>(node: &'a Node, config: &Config, peer: &Peer) -> Option<&'a str> {
    match config.cluster_preferred_endpoint_type {
        EndpointType::Ip => Some(client_ip(node, peer)),
        EndpointType::Hostname if node.names.hostname.is_empty() => Some("?"),
        EndpointType::Hostname => Some(&node.names.hostname),
        EndpointType::Unknown => None,
    }
}

fn endpoint(node: &Node, config: &Config, peer: &Peer) -> String {
    let host = preferred_host(node, config, peer).unwrap_or_default();
    format!("{host}:{}", node.address.client_port(peer.is_tls))
}

impl ClusterMode {
    /// For MOVED.
    pub(crate) fn owner_endpoint(
        &self,
        slot: Slot,
        config: &Config,
        peer: &Peer,
    ) -> Option<String> {
        Some(endpoint(self.machine.topology().owner(slot)?, config, peer))
    }

    /// For ASK.
    pub(crate) fn target_endpoint(
        &self,
        slot: Slot,
        config: &Config,
        peer: &Peer,
    ) -> Option<String> {
        let topology = self.machine.topology();
        let Move::To(target) = topology.move_of(slot)? else { return None };
        Some(endpoint(topology.get(target)?, config, peer))
    }
}
