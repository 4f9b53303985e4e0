//! Becoming a replica, and becoming a primary.

use ochre_commands::{Error, Result};
use ochre_config::Endpoint;
use ochre_dataset::Dataset;

use super::replica::{Upstream, halt};
use super::{amend, failover, fresh_id, quorum};
use crate::client::{Close, State};
use crate::server::Server;

const UNBLOCKED: &str =
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";

/// What REPLICAOF asks for.
pub(crate) struct Assignment {
    pub(crate) primary: Option<Endpoint>,
    /// As it is when a sentinel asks.
    pub(crate) is_in_transaction: bool,
}

/// Returns `false` if the server goes on following the same primary as it was.
pub(crate) fn assign(
    assignment: Assignment,
    db: &mut Dataset,
    server: &mut Server,
) -> Result<bool> {
    let Assignment { primary, is_in_transaction } = assignment;
    let is_halted = server.replication.halt.is_some();
    // The sentinel has chosen by a priority that it read before the halt.
    if is_halted && primary.is_none() && is_in_transaction {
        return Err(Error::Message(
            "Replication has halted, so this replica lacks writes. To promote it all the same, \
             send REPLICAOF NO ONE outside a transaction.",
        ));
    }
    failover::overrule(server)?;
    let state = &mut server.replication;
    if is_in_transaction {
        state.role_file.note_named_in_transaction();
    }
    match (primary, &mut state.upstream) {
        (Some(primary), Some(upstream)) if primary == upstream.primary => {
            return Ok(is_halted && upstream.start_over(server.clock.now()));
        }
        (Some(primary), _) => follow(primary, db, server),
        (None, Some(_)) => promote(db, server),
        (None, None) => return Ok(true),
    }
    server.replication.role_file.update(&server.config);
    Ok(true)
}

/// The data, its position and this server's own replicas stay, since the new primary may share
/// their history.
pub(crate) fn follow(primary: Endpoint, db: &mut Dataset, server: &mut Server) {
    tracing::info!("Connecting to the primary {primary}");
    hang_up(server);
    dismiss_blocked_clients(server);
    // In a cluster the role is kept in `nodes.conf`, and must not reach the configuration file.
    server.config.replicaof = server.cluster.is_none().then(|| primary.clone());
    let upstream = Upstream::new(primary, server.clock.now());
    amend(db, server, |state| state.upstream = Some(upstream));
}

pub(crate) fn promote(db: &mut Dataset, server: &mut Server) {
    hang_up(server);
    server.config.replicaof = None;
    if server.replication.is_torn() {
        // The append-only file lacks the half of a transaction that the data now keeps.
        crate::persistence::data_replaced(db, server);
    }
    halt::clear(server);
    // They reconnect at once, and so learn the new id.
    server.replication.replicas.dismiss_all(&mut server.clients, server.clock.now());
    amend(db, server, |state| {
        (state.upstream, state.source) = (None, None);
        state.own_keys.clear();
        state.ledger.branch(fresh_id(&state.system));
    });
    db.log.restate_database();
    quorum::engage(db, server);
    tracing::info!("Now a primary, with the replication id {}", server.replication.history_id());
}

fn hang_up(server: &mut Server) {
    if let Some(id) = server.replication.upstream.as_ref().and_then(Upstream::client) {
        server.clients.close(id, Close::Now);
    }
}

/// Serving them would be a write that the primary knows nothing of. A cluster redirects those that
/// wait for keys.
fn dismiss_blocked_clients(server: &mut Server) {
    let is_redirected = |id| server.cluster.is_some() && server.blocking.waits_for_keys(id);
    let blocked = server.clients.others().filter(|client| client.state == State::Blocked);
    for id in blocked.map(|client| client.id).filter(|id| !is_redirected(*id)).collect::<Vec<_>>() {
        server.blocking.remove(id);
        if let Some(client) = server.clients.other_mut(id) {
            client.output.error(UNBLOCKED);
            client.close(Close::AfterReplies);
        }
    }
}
