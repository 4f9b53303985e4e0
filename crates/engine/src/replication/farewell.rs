//! A shutdown that waits for replicas to catch up, while writes are held.

use std::time::Duration;

use ochre_config::ShutdownFlags;
use ochre_dataset::Dataset;
use ochre_system::Moment;

use super::{acks, settle};
use crate::blocking::Interruption;
use crate::client::ClientId;
use crate::server::{Mode, Server};

const HOLD: &str = "shutdown";

pub(super) struct Farewell {
    flags: ShutdownFlags,
    deadline: Moment,
    /// Blocked in SHUTDOWN, to be told if it does not happen.
    clients: Vec<ClientId>,
}

fn lagging(db: &mut Dataset, server: &mut Server) -> usize {
    let offset = settle(db, server);
    let replicas = server.replication.replicas.iter();
    replicas.filter(|replica| replica.acknowledges() && !replica.has_applied(offset)).count()
}

/// Returns whether the shutdown has to wait, in which case it goes ahead by itself later.
pub(crate) fn delay_shutdown(
    flags: ShutdownFlags,
    client: Option<ClientId>,
    db: &mut Dataset,
    server: &mut Server,
) -> bool {
    let patience = Duration::from_secs(server.config.shutdown_timeout);
    if flags.contains(ShutdownFlags::NOW)
        || patience.is_zero()
        || server.mode == Mode::Busy
        || lagging(db, server) == 0
    {
        return false;
    }
    tracing::info!("Waiting for replicas before shutting down");
    acks::request(db, server);
    server.pause.hold_writes(HOLD, true, &mut server.clients);
    let fresh = Farewell { flags, deadline: server.clock.now() + patience, clients: Vec::new() };
    let farewell = server.replication.farewell.get_or_insert(fresh);
    farewell.flags = flags;
    farewell.clients.extend(client);
    true
}

/// Returns whether a shutdown was waiting.
pub(crate) fn abort_shutdown(server: &mut Server) -> bool {
    let Some(farewell) = server.replication.farewell.take() else { return false };
    server.pause.hold_writes(HOLD, false, &mut server.clients);
    for id in farewell.clients {
        server.blocking.interrupt(id, Interruption::Timeout);
    }
    true
}

pub(super) fn advance(db: &mut Dataset, server: &mut Server) -> Option<Moment> {
    let &Farewell { flags, deadline, .. } = server.replication.farewell.as_ref()?;
    match lagging(db, server) {
        0 => tracing::info!("All replicas have caught up"),
        _ if server.clock.now() < deadline => return Some(deadline),
        count => tracing::warn!("Shutting down although {count} replicas have not caught up"),
    }
    if crate::persistence::shut_down(flags, db, server).is_err() {
        abort_shutdown(server);
    }
    None
}
