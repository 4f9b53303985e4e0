//! The `cluster-*` settings, as the state machine needs them.

use std::time::Duration;

use crate::address::{Address, Names};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// As it is announced. With no host, each node sees for itself where this one is.
    pub address: Address,
    pub names: Names,
    /// Whether the bus uses TLS.
    pub tls: bool,
    pub node_timeout: Duration,
    pub ping_interval: Duration,
    pub manual_failover_timeout: Duration,
    /// How long a forgotten node is not learned again through gossip.
    pub ban: Duration,
    /// A replica whose data is older does not stand for election.
    pub oldest_data: Option<Duration>,
    pub no_failover: bool,
    pub require_full_coverage: bool,
    pub allow_replica_migration: bool,
    /// Working replicas that a primary keeps when one of them migrates.
    pub migration_barrier: usize,
}

impl Settings {
    /// For a connection to open, and for a handshake.
    pub(crate) fn patience(&self) -> Duration {
        self.node_timeout.max(Duration::from_secs(1))
    }

    /// The life of a failure report, of a vote, and of a verdict on a primary that is back.
    pub(crate) fn double_timeout(&self) -> Duration {
        self.node_timeout.saturating_mul(2)
    }
}
