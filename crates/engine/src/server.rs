//! Everything in the engine that is not data, as named parts.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use ochre_acl::Acl;
use ochre_commands::CommandTable;
use ochre_config::{Config, KeyspaceEvents};
use ochre_dataset::Dataset;
use ochre_system::{Clock, System};

use crate::blocking::Blocking;
use crate::client::{ClientId, Clients, Peer};
use crate::cluster::ClusterMode;
use crate::defrag::Defrag;
use crate::engine::Event;
use crate::eviction::Eviction;
use crate::expiry::ActiveExpiry;
use crate::handlers::Handlers;
use crate::host::Host;
use crate::migration::Migration;
use crate::monitor::Monitors;
use crate::pause::Pause;
use crate::persistence::Persistence;
use crate::pubsub::PubSub;
use crate::replication::Replication;
use crate::scripts::Scripts;
use crate::sentinel::SentinelMode;
use crate::stats::Stats;
use crate::tracking::Tracking;
use crate::watch::Watches;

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
    pub(crate) blocking: Blocking,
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
    ) -> Result<Self, String> {
        Ok(Self {
            mode: Mode::Serving,
            events: VecDeque::new(),
            clients: Clients::default(),
            acl: Acl::new(&config, &commands, &*host.system().disk())
                .map_err(|error| error.to_string())?,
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
            replication: Replication::new(host.system()),
            sentinel: None,
            cluster: None,
            stats: Stats::new(&commands),
            config,
            config_file,
            system: host.system(),
            host,
            clock,
            commands,
            handlers,
        })
    }

    /// Puts new settings in force. On an error, which is for the operator, the old ones stay.
    pub(crate) fn reconfigure(&mut self, db: &mut Dataset, config: Config) -> Result<(), String> {
        self.host.reconfigure(&config)?;
        let old = std::mem::replace(&mut self.config, config);
        if let Err(error) = crate::persistence::aof::reconfigure(db, self, &old) {
            self.config = old;
            return self.host.reconfigure(&self.config).and(Err(error));
        }
        db.configure(&self.config);
        self.acl.reconfigure(&old, &self.config);
        self.eviction.recheck();
        crate::replication::reconfigure(db, self);
        if let Some(cluster) = &mut self.cluster {
            cluster.reconfigure(&self.config, &self.clock);
        }
        self.clients.renew_terms();
        Ok(())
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
