//! From the server's settings to the state machine's.

use std::time::Duration;

use ochre_cluster::{Address, Names, Settings};
use ochre_config::Config;

#[derive(Debug, thiserror::Error)]
pub enum BadClusterSettings {
    #[error("tls-cluster needs a tls-port, or a cluster-port")]
    NoTlsPort,
    #[error("with port 0, the cluster bus needs tls-cluster, or a cluster-port")]
    NoPort,
    #[error(
        "the cluster bus listens 10000 above the port, so with port {0} it needs a cluster-port"
    )]
    PortTooHigh(u16),
    #[error("cluster-port must differ from port and tls-port")]
    PortTaken,
    #[error("a sentinel cannot be a node of a cluster")]
    Sentinel,
    #[error("replicaof directive not allowed in cluster mode")]
    ReplicaOf,
    #[error("cluster-config-file can't be empty")]
    NoFile,
}

/// The port on which the bus listens.
pub fn bus_port(config: &Config) -> Result<u16, BadClusterSettings> {
    let base = if config.tls_cluster { config.tls_port } else { config.port };
    match (config.cluster_port, base.checked_add(Address::BUS_PORT_OFFSET)) {
        (0, _) if base == 0 && config.tls_cluster => Err(BadClusterSettings::NoTlsPort),
        (0, _) if base == 0 => Err(BadClusterSettings::NoPort),
        (0, None) => Err(BadClusterSettings::PortTooHigh(base)),
        (port, _) if port != 0 && [config.port, config.tls_port].contains(&port) => {
            Err(BadClusterSettings::PortTaken)
        }
        (0, Some(port)) | (port, _) => Ok(port),
    }
}

/// Checks the settings with which a server starts.
pub(crate) fn check(config: &Config) -> Result<(), BadClusterSettings> {
    match () {
        () if !config.cluster_enabled => Ok(()),
        () if config.sentinel_mode => Err(BadClusterSettings::Sentinel),
        () if config.replicaof.is_some() => Err(BadClusterSettings::ReplicaOf),
        () if config.cluster_config_file.is_empty() => Err(BadClusterSettings::NoFile),
        () => settings_of(config).map(drop),
    }
}

pub(crate) fn settings_of(config: &Config) -> Result<Settings, BadClusterSettings> {
    let announced = |announced, real| if announced == 0 { real } else { announced };
    let node_timeout = Duration::from_millis(config.cluster_node_timeout);
    let heartbeat = Duration::from_secs(config.repl_ping_replica_period);
    Ok(Settings {
        address: Address {
            host: config.cluster_announce_ip.clone(),
            port: announced(config.cluster_announce_port, config.port),
            tls_port: announced(config.cluster_announce_tls_port, config.tls_port),
            bus_port: announced(config.cluster_announce_bus_port, bus_port(config)?),
        },
        names: Names {
            hostname: config.cluster_announce_hostname.clone(),
            nodename: config.cluster_announce_human_nodename.clone(),
            client_ipv4: config.cluster_announce_client_ipv4.clone(),
            client_ipv6: config.cluster_announce_client_ipv6.clone(),
        },
        tls: config.tls_cluster,
        node_timeout,
        ping_interval: match config.cluster_ping_interval {
            0 => node_timeout / 2,
            millis => Duration::from_millis(millis),
        },
        manual_failover_timeout: Duration::from_millis(config.cluster_manual_failover_timeout),
        ban: Duration::from_secs(config.cluster_blacklist_ttl),
        // One timeout passes before the failure is even known.
        oldest_data: Some(config.cluster_replica_validity_factor)
            .filter(|factor| *factor > 0)
            .map(|factor| node_timeout.saturating_mul(factor + 1).saturating_add(heartbeat)),
        no_failover: config.cluster_replica_no_failover,
        require_full_coverage: config.cluster_require_full_coverage,
        allow_replica_migration: config.cluster_allow_replica_migration,
        migration_barrier: config.cluster_migration_barrier,
    })
}
