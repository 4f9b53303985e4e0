//! Everything in the engine that is not data, as named parts.

pub(crate) mod context;
pub(crate) mod handlers;

use std::collections::{BTreeSet, VecDeque};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ochre_acl::Acl;
use ochre_commands::{CommandTable, Error};
use ochre_config::{Config, KeyspaceEvents};
use ochre_dataset::Dataset;
use ochre_persistence::Persistence;
use ochre_replication::Replication;
use ochre_sentinel::Sentinel;
use ochre_stats::{MemoryUse, Stats};
use ochre_system::{Clock, System};

use self::context::GiveUp;
use self::handlers::Handlers;
use crate::client::{ClientId, Clients, Peer};
use crate::event::{Event, Signal};
use crate::host::Host;
use crate::parts::blocking::Blocking;
use crate::parts::cluster::ClusterMode;
use crate::parts::defrag::Defrag;
use crate::parts::eviction::Eviction;
use crate::parts::expiry::ActiveExpiry;
use crate::parts::migration::Migration;
use crate::parts::monitor::Monitors;
use crate::parts::pause::Pause;
use crate::parts::pubsub::PubSub;
use crate::parts::scripts::Scripts;
use crate::parts::sentinel::SentinelMode;
use crate::parts::tracking::Tracking;
use crate::parts::watch::Watches;

const NOT_A_SENTINEL: Error = Error::Message("This instance is not a Sentinel");
pub(crate) const NOT_IN_A_CLUSTER: Error =
    Error::Message("This instance has cluster support disabled");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Serving,
    /// Inside a long script, answering other clients without touching the dataset.
    Busy,
    Stopped,
}

pub(crate) struct Server {
    pub(crate) mode: Mode,
    /// Arrived and not yet handled.
    pub(crate) events: VecDeque<Event>,
    pub(crate) config: Config,
    pub(crate) config_file: Option<PathBuf>,
    pub(crate) host: Box<dyn Host>,
    pub(crate) system: System,
    pub(crate) clock: Clock,
    pub(crate) commands: Arc<CommandTable>,
    pub(crate) handlers: Handlers,
    pub(crate) clients: Clients,
    pub(crate) acl: Acl,
    pub(crate) blocking: Blocking<GiveUp>,
    pub(crate) watches: Watches,
    pub(crate) pubsub: PubSub,
    pub(crate) tracking: Tracking,
    pub(crate) monitors: Monitors,
    pub(crate) pause: Pause,
    pub(crate) expiry: ActiveExpiry,
    pub(crate) eviction: Eviction,
    pub(crate) defrag: Defrag,
    pub(crate) migration: Migration,
    pub(crate) scripts: Scripts,
    pub(crate) persistence: Persistence,
    /// Clients in WAITAOF, and some that were.
    pub(crate) sync_waiters: BTreeSet<ClientId>,
    /// A signal that came in the middle of a script, whose half-done work must not be saved.
    pub(crate) deferred_signal: Option<Signal>,
    pub(crate) replication: Replication,
    pub(crate) sentinel: Option<Box<SentinelMode>>,
    pub(crate) cluster: Option<Box<ClusterMode>>,
    pub(crate) stats: Stats,
}

impl Server {
    pub(crate) fn new(
        config: Config,
        config_file: Option<PathBuf>,
        commands: Arc<CommandTable>,
        handlers: Handlers,
        host: Box<dyn Host>,
        clock: Clock,
    ) -> Result<Self, ochre_acl::BadUsers> {
        Ok(Self {
            mode: Mode::Serving,
            events: VecDeque::new(),
            clients: Clients::default(),
            acl: Acl::new(&config, &commands, &*host.system().disk())?,
            blocking: Blocking::default(),
            watches: Watches::default(),
            pubsub: PubSub::default(),
            tracking: Tracking::default(),
            monitors: Monitors::default(),
            pause: Pause::default(),
            expiry: ActiveExpiry::default(),
            eviction: Eviction::default(),
            defrag: Defrag::default(),
            migration: Migration::default(),
            scripts: Scripts::default(),
            persistence: Persistence::default(),
            sync_waiters: BTreeSet::new(),
            deferred_signal: None,
            replication: Replication::new(host.system()),
            sentinel: None,
            cluster: None,
            stats: Stats::new(&commands, &host.system()),
            config,
            config_file,
            system: host.system(),
            host,
            clock,
            commands,
            handlers,
        })
    }

    pub(crate) fn record_latency(&mut self, event: &'static str, spent: Duration) {
        self.stats.record_latency(event, spent, &self.config, &self.clock);
    }

    pub(crate) fn memory_use(&mut self, db: &Dataset) -> MemoryUse {
        MemoryUse::measure(&mut self.stats, db, &self.system, self.clients.memory())
    }

    pub(crate) fn sentinel_mode(&mut self) -> ochre_commands::Result<&mut SentinelMode> {
        self.sentinel.as_deref_mut().ok_or(NOT_A_SENTINEL)
    }

    /// The state machine, for a command.
    pub(crate) fn sentinel(&mut self) -> ochre_commands::Result<&mut Sentinel> {
        Ok(self.sentinel.as_deref_mut().ok_or(NOT_A_SENTINEL)?.machine(&self.clock))
    }

    pub(crate) fn cluster(&self) -> ochre_commands::Result<&ClusterMode> {
        self.cluster.as_deref().ok_or(NOT_IN_A_CLUSTER)
    }

    pub(crate) fn cluster_mut(&mut self) -> ochre_commands::Result<&mut ClusterMode> {
        self.cluster.as_deref_mut().ok_or(NOT_IN_A_CLUSTER)
    }

    /// As INFO and HELLO give it.
    pub(crate) fn mode_name(&self) -> &'static str {
        match &self.config {
            config if config.sentinel_mode => "sentinel",
            config if config.cluster_enabled => "cluster",
            _ => "standalone",
        }
    }

    /// Whether protected mode turns `peer` away.
    pub(crate) fn is_protected_from(&self, peer: &Peer) -> bool {
        self.config.protected_mode && !peer.is_local && self.acl.is_open()
    }

    /// Whether anyone needs to hear of changes to keys.
    #[inline]
    pub(crate) fn has_audience(&self) -> bool {
        let channels = KeyspaceEvents::KEYSPACE | KeyspaceEvents::KEYEVENT;
        !self.watches.is_empty()
            || !self.blocking.is_empty()
            || !self.tracking.is_empty()
            || self.is_writable_replica()
            || self.config.notify_keyspace_events.intersects(channels) && !self.pubsub.is_empty()
    }

    #[inline]
    pub(crate) fn is_writable_replica(&self) -> bool {
        !self.config.replica_read_only && self.replication.is_replica()
    }

    /// Ends whatever a client watches, waits for, subscribes to or caches.
    pub(crate) fn forget(&mut self, id: ClientId) {
        self.blocking.remove(id);
        self.watches.clear(id);
        self.pubsub.forget(id);
        self.tracking.disable(id);
        self.monitors.remove(id);
    }
}
