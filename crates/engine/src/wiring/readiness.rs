//! Whether clients should be sent here, for the health checks.

use ochre_commands::Flags;

use crate::inquiry::Readiness;
use crate::server::{Mode, Server};

/// Leaves out the refusals that only traffic can end. A server that nobody may reach never gets
/// its replicas, meets the other nodes, or has its queues drained.
pub(crate) fn for_clients(server: &Server) -> Readiness {
    let Server { config, persistence, replication, .. } = server;
    match replication.halt() {
        _ if server.mode == Mode::Busy => Readiness::Busy,
        _ if persistence.is_awaiting_sync() => Readiness::Syncing,
        _ if persistence.is_loading() => Readiness::Loading,
        Some(halt) => Readiness::Halted(halt.command.clone()),
        None if persistence.check_writable(config).is_err() => Readiness::CannotPersist,
        None if replication.is_stale() => Readiness::Syncing,
        None if replication.is_shutting_down() => Readiness::Stopping,
        None if server.pause.holds(Flags::empty()) => Readiness::Paused,
        None if server.clients.len() >= config.maxclients => Readiness::Full,
        None => Readiness::Ready,
    }
}

pub(crate) fn for_writes(server: &Server) -> Readiness {
    let Server { config, replication, cluster, .. } = server;
    match for_clients(server) {
        Readiness::Ready => {}
        obstacle => return obstacle,
    }
    match () {
        () if replication.is_replica() || config.sentinel_mode => Readiness::NotPrimary,
        () if cluster.as_ref().is_some_and(|it| it.is_down()) => Readiness::ClusterDown,
        () if config.maxmemory > 0 && server.eviction.is_out_of_memory() => Readiness::OutOfMemory,
        () if replication.lacks_replicas(config, server.clock.now()) => Readiness::TooFewReplicas,
        () if server.pause.is_active() => Readiness::Paused,
        () => Readiness::Ready,
    }
}
