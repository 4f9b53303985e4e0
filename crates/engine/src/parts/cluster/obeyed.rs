//! How far the rest of the server has followed the state machine.

use ochre_cluster::{Cluster, Node, NodeId, Revision, SlotSet};
use ochre_config::{Config, Endpoint};
use ochre_replication::Run;

/// The part of the state machine's state that the server has followed so far.
#[derive(Default)]
pub(crate) struct Obeyed {
    /// The state machine has run during a script, or while the keys were being loaded.
    pub(crate) is_behind: bool,
    pub(crate) is_paused: bool,
    /// This is a replica whose link to its primary is down.
    pub(crate) is_stale: bool,
    pub(crate) routes: (Revision, bool),
    pub(crate) primary: Option<NodeId>,
    /// The slots of this node's shard.
    pub(crate) slots: SlotSet,
    /// Whether this primary's keys have been compared with its slots.
    pub(crate) has_checked_keys: bool,
    /// Changes with each full sync.
    pub(crate) run: Option<Run>,
}

impl Obeyed {
    pub(crate) fn follows_primary(&self, machine: &Cluster) -> bool {
        self.primary == machine.topology().me().primary()
    }
}

pub(crate) fn endpoint_of(Node { address, .. }: &Node, config: &Config) -> Option<Endpoint> {
    let port = address.client_port(config.tls_replication);
    (!address.host.is_empty()).then(|| Endpoint { host: address.host.clone(), port })
}
