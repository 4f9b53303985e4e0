//! A machine that runs one node, with its disk and a model of its data.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ochre_cluster::{
    Address, Cluster, Data, LinkId, Names, NodeId, SavedState, Settings, Setup, Time,
};

pub(crate) const BUS_PORT: u16 = 16_379;
pub(crate) const UNIX_ORIGIN: u64 = 1_700_000_000_000;

pub(crate) struct Host {
    pub(crate) settings: Settings,
    pub(crate) ip: IpAddr,
    /// `None` while the process is down.
    pub(crate) node: Option<Cluster>,
    pub(crate) run: u32,
    /// Without it, nothing answers or refuses.
    pub(crate) has_power: bool,
    pub(crate) frozen_until: u64,
    pub(crate) wake_at: u64,
    /// The pipe on which each link sends, once it is open.
    pub(crate) links: BTreeMap<LinkId, Option<usize>>,
    pub(crate) disk: String,
    pub(crate) is_writing: bool,
    pub(crate) longest_write: u64,
    pub(crate) data: Data,
    /// The primary that it follows, since when its link has been down, or where that link leads.
    pub(crate) upstream: Option<(NodeId, Upstream)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Upstream {
    DownSince(Time),
    Up { host: usize, run: u32 },
}

impl Host {
    pub(crate) fn new(index: usize, timeout: Duration) -> Self {
        let settings = Settings {
            address: Address { port: 6379, bus_port: BUS_PORT, ..Address::default() },
            names: Names { hostname: format!("node{index}"), ..Names::default() },
            tls: false,
            node_timeout: timeout,
            ping_interval: timeout / 2,
            manual_failover_timeout: Duration::from_secs(5),
            ban: Duration::from_secs(60),
            oldest_data: Some(timeout * 11 + Duration::from_secs(10)),
            no_failover: false,
            require_full_coverage: true,
            allow_replica_migration: true,
            migration_barrier: 1,
        };
        Self {
            settings,
            ip: IpAddr::from([10, 0, (index >> 8) as u8, index as u8]),
            node: None,
            run: 0,
            has_power: true,
            frozen_until: 0,
            wake_at: 0,
            links: BTreeMap::new(),
            disk: String::new(),
            is_writing: false,
            longest_write: 5,
            data: Data::default(),
            upstream: None,
        }
    }

    pub(crate) fn start(&mut self, now: u64, seed: u64) {
        let saved = SavedState::parse(self.disk.as_bytes(), false).unwrap();
        let setup = Setup { settings: self.settings.clone(), saved, seed };
        let mut node = Cluster::new(setup, Time(now), UNIX_ORIGIN + now);
        let (revision, text) = node.unsaved().unwrap();
        self.disk = text;
        node.saved(revision);
        (self.node, self.has_power) = (Some(node), true);
    }

    pub(crate) fn stop(&mut self) {
        self.run += 1;
        (self.node, self.upstream, self.is_writing, self.frozen_until) = (None, None, false, 0);
        self.data = Data { offset: self.data.offset, ..Data::default() };
    }

    pub(crate) fn id(&self) -> Option<NodeId> {
        self.node.as_ref().map(|node| node.topology().me().id)
    }
}
