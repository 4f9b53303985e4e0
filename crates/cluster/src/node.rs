//! What this node knows of one member of the cluster, itself included.

use std::fmt;

use ochre_time::Time;

use crate::address::{Address, Door, Names};
use crate::identity::{Epoch, NodeId};
use crate::io::LinkId;
use crate::slot_set::SlotSet;
use crate::wire::Dialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Primary,
    /// Gossip does not say whose replica a node is.
    Replica(Option<NodeId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Fine,
    /// PFAIL: this node cannot reach it.
    Suspected,
    /// FAIL, since then: most primaries could not reach it.
    Failed(Time),
}

/// The state of the conversation with a node. None of it outlasts a restart.
#[derive(Clone, Default)]
pub(crate) struct Contact {
    pub(crate) outbound: Option<LinkId>,
    pub(crate) inbound: Option<LinkId>,
    /// When the oldest ping that is still unanswered was sent, or would have been with a link.
    pub(crate) pinged_at: Option<Time>,
    /// Its last answer to this node.
    pub(crate) answered_at: Option<Time>,
    /// Its last answer to any node, as far as gossip tells.
    pub(crate) seen_at: Option<Time>,
    /// Its last message of any kind.
    pub(crate) heard_at: Option<Time>,
    /// Other places at which it may be. One becomes its address when the node answers there.
    pub(crate) leads: Vec<Door>,
    /// Dials since its last answer. They take turns among its address and the leads.
    pub(crate) dials: usize,
    pub(crate) next_dial: Time,
    pub(crate) next_lookup: Time,
    /// When a handshake with it ended.
    pub(crate) met_at: Option<Time>,
    /// An operator has introduced it here, and it has not yet called back.
    pub(crate) needs_meet: bool,
    /// An operator has brought it back after FORGET, so word of that ban is old until then.
    pub(crate) pardoned_until: Time,
    /// Of its last heartbeat. What is sent to it goes by the link's own dialect instead.
    pub(crate) dialect: Dialect,
}

#[derive(Clone)]
pub struct Node {
    pub id: NodeId,
    pub shard: NodeId,
    pub role: Role,
    pub health: Health,
    pub address: Address,
    pub names: Names,
    pub config_epoch: Epoch,
    /// Its replication offset, as it last gave it.
    pub offset: u64,
    pub(crate) no_failover: bool,
    /// The host name in the CLUSTER MEET that introduced it here.
    pub(crate) met_as: Option<String>,
    /// Only [`crate::Topology`] changes these two.
    pub(crate) slots: SlotSet,
    pub(crate) slot_count: usize,
    /// The primaries that cannot reach it, and when each last said so.
    pub(crate) reports: Vec<(NodeId, Time)>,
    /// Which of its replicas this node has voted for, and when it first did.
    pub(crate) backed: Option<(NodeId, Time)>,
    pub(crate) epoch_rose_at: Option<Time>,
    /// Whether it is meant to have replicas, so that a spare one should come when it has none.
    pub(crate) wants_replicas: bool,
    pub(crate) orphaned_at: Option<Time>,
    pub(crate) contact: Contact,
}

impl Node {
    pub(crate) fn new(id: NodeId, address: Address) -> Self {
        Self {
            id,
            shard: id.implied_shard(),
            role: Role::Primary,
            health: Health::Fine,
            address,
            names: Names::default(),
            config_epoch: Epoch::default(),
            offset: 0,
            no_failover: false,
            met_as: None,
            slots: SlotSet::default(),
            slot_count: 0,
            reports: Vec::new(),
            backed: None,
            epoch_rose_at: None,
            wants_replicas: false,
            orphaned_at: None,
            contact: Contact::default(),
        }
    }

    pub fn slots(&self) -> &SlotSet {
        &self.slots
    }

    pub fn slot_count(&self) -> usize {
        self.slot_count
    }

    pub fn is_primary(&self) -> bool {
        self.role == Role::Primary
    }

    pub fn primary(&self) -> Option<NodeId> {
        if let Role::Replica(primary) = self.role { primary } else { None }
    }

    /// Only a primary with slots has a say in failures and elections.
    pub fn is_voter(&self) -> bool {
        self.slot_count > 0 && self.is_primary()
    }

    pub fn is_fine(&self) -> bool {
        self.health == Health::Fine
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.health, Health::Failed(_))
    }

    /// How many other primaries cannot reach it.
    pub fn failure_reports(&self) -> usize {
        self.reports.len()
    }

    /// The names under which DNS may know where it is now.
    pub(crate) fn dns_names(&self) -> impl Iterator<Item = &str> {
        let names = [self.met_as.as_deref(), Some(&self.names.hostname)];
        names.into_iter().flatten().filter(|name| !name.is_empty())
    }
}

/// For the log.
impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, address, names, .. } = self;
        match &names.nodename[..] {
            "" => write!(f, "{id} ({}:{})", address.host, address.client_port(false)),
            name => write!(f, "{id} ({name})"),
        }
    }
}
