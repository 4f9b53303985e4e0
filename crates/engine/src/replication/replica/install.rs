//! Takes up what an attempt has brought: the primary's data, its history and the link.

use ochre_dataset::Dataset;
use ochre_rdb::load::Loaded;
use ochre_replication::{History, Ledger, Position};
use ochre_storage::{DbIndex, Keyspace};

use super::attempt::{Failure, Resync, Synced};
use super::session::Session;
use super::{Link, Source, halt};
use crate::persistence;
use crate::replication::{amend, failover, fresh_id, place};
use crate::scripts::{Provenance, Restore};
use crate::server::Server;

fn take_libraries(libraries: &[Vec<u8>], server: &mut Server) -> Result<(), Failure> {
    let outcome = server.scripts.restore_libraries(libraries, Restore::Flush, Provenance::Saved);
    outcome.map_err(|error| Failure::Unloadable(format!("a function library is invalid: {error}")))
}

/// Drops the old data before the new is loaded, unless the new `libraries` would fail after that.
pub(super) fn make_room(
    libraries: Option<Vec<Vec<u8>>>,
    db: &mut Dataset,
    server: &mut Server,
) -> Result<(), Failure> {
    libraries.map_or(Ok(()), |libraries| take_libraries(&libraries, server))?;
    tracing::info!("Dropping the old data to make room for the primary's");
    server.replication.replicas.dismiss_all(&mut server.clients, server.clock.now());
    amend(db, server, |state| {
        state.ledger.stop_counting(fresh_id(&state.system));
        state.source = None;
    });
    db.replace_all(Keyspace::with_layout(db.keyspace().layout()));
    server.persistence.await_sync();
    Ok(())
}

pub(super) fn take_over(
    synced: Synced,
    db: &mut Dataset,
    server: &mut Server,
) -> Result<(), Failure> {
    let Synced { primary, wire, unread, run_id, resync } = synced;
    let (now, source) = (server.clock.now(), Source { primary, run_id });
    match resync {
        Resync::Full(position, snapshot) => {
            let (keyspace, loaded) = *snapshot;
            install(position, keyspace, &loaded, source, db, server)?
        }
        Resync::Partial(id) => {
            tracing::info!("Partial resync with the primary {} succeeded", source.primary);
            let id = id.unwrap_or(server.replication.history_id());
            if id != server.replication.history_id() {
                server.replication.replicas.dismiss_all(&mut server.clients, now);
            }
            amend(db, server, |state| {
                state.ledger.branch(id);
                state.source = Some(source);
            });
        }
    }
    let id = wire.into_client(unread);
    server.replication.arriving.push(id);
    if let Some(upstream) = &mut server.replication.upstream {
        (upstream.link, upstream.failure) = (Link::Up(Session::new(id, now)), None);
        (upstream.is_protecting_data, upstream.wants_full_sync) = (false, false);
    }
    failover::end(server);
    Ok(())
}

fn install(
    position: Position,
    keyspace: Keyspace,
    loaded: &Loaded,
    source: Source,
    db: &mut Dataset,
    server: &mut Server,
) -> Result<(), Failure> {
    take_libraries(&loaded.preamble.libraries, server)?;
    tracing::info!(keys = loaded.keys, "Full sync with the primary {} succeeded", source.primary);
    server.replication.replicas.dismiss_all(&mut server.clients, server.clock.now());
    db.replace_all(keyspace);
    // This leaves the old files at their own place, before the new one is taken up.
    persistence::data_replaced(db, server);
    amend(db, server, |state| state.ledger.stop_counting(fresh_id(&state.system)));
    db.log.set_stream_database(place::stream_database(&loaded.preamble, db).unwrap_or(DbIndex(0)));
    amend(db, server, |state| {
        state.ledger = Ledger::at(History::new(position.id), position.offset);
        state.source = Some(source);
        state.own_keys.clear();
        state.counters.bytes_in += loaded.bytes;
    });
    halt::clear(server);
    Ok(())
}
