//! Takes up what an attempt has brought: the primary's data, its history and the link.

use ochre_rdb::load::Loaded;
use ochre_storage::{DbIndex, Keyspace};

use crate::state::host::{Host, Node};
use crate::state::upstream::{Failure, Resync, Source, Synced};
use crate::state::{failover, fresh_id, place};
use crate::{History, Ledger, Position};

fn take_libraries(libraries: &[Vec<u8>], host: &mut impl Host) -> Result<(), Failure> {
    let outcome = host.take_libraries(libraries);
    outcome.map_err(|error| Failure::Unloadable(format!("a function library is invalid: {error}")))
}

/// Drops the old data before the new is loaded, unless the new `libraries` would fail after that.
pub(crate) fn make_room(
    libraries: Option<Vec<Vec<u8>>>,
    host: &mut impl Host,
) -> Result<(), Failure> {
    libraries.map_or(Ok(()), |libraries| take_libraries(&libraries, host))?;
    tracing::info!("Dropping the old data to make room for the primary's");
    let Node { state, db, config, links, now } = host.node();
    state.replicas.dismiss_all(links, now);
    state.amend(db, config, |state| {
        state.ledger.stop_counting(fresh_id(&state.system));
        state.source = None;
    });
    db.replace_all(Keyspace::with_layout(db.keyspace().layout()));
    host.await_sync();
    Ok(())
}

pub(crate) fn take_over(synced: Synced, host: &mut impl Host) -> Result<(), Failure> {
    let Synced { primary, wire, unread, run_id, resync } = synced;
    let source = Source { primary, run_id };
    match resync {
        Resync::Full(position, snapshot) => {
            let (keyspace, loaded) = *snapshot;
            install(position, keyspace, &loaded, source, host)?
        }
        Resync::Partial(id) => {
            tracing::info!("Partial resync with the primary {} succeeded", source.primary);
            let Node { state, db, config, links, now } = host.node();
            let id = id.unwrap_or(state.history_id());
            if id != state.history_id() {
                state.replicas.dismiss_all(links, now);
            }
            state.amend(db, config, |state| {
                state.ledger.branch(id);
                state.source = Some(source);
            });
        }
    }
    let (id, Node { state, now, .. }) = (wire.into_client(unread), host.node());
    state.arriving.push(id);
    if let Some(upstream) = &mut state.upstream {
        upstream.note_success(id, now);
    }
    failover::end(host);
    Ok(())
}

fn install(
    position: Position,
    keyspace: Keyspace,
    loaded: &Loaded,
    source: Source,
    host: &mut impl Host,
) -> Result<(), Failure> {
    take_libraries(&loaded.preamble.libraries, host)?;
    tracing::info!(keys = loaded.keys, "Full sync with the primary {} succeeded", source.primary);
    let Node { state, db, links, now, .. } = host.node();
    state.replicas.dismiss_all(links, now);
    db.replace_all(keyspace);
    // This leaves the old files at their own place, before the new one is taken up.
    host.data_replaced();
    let Node { state, db, config, .. } = host.node();
    state.amend(db, config, |state| state.ledger.stop_counting(fresh_id(&state.system)));
    db.log.set_stream_database(place::stream_database(&loaded.preamble, db).unwrap_or(DbIndex(0)));
    state.amend(db, config, |state| {
        state.ledger = Ledger::at(History::new(position.id), position.offset);
        state.source = Some(source);
        state.own_keys.clear();
        state.counters.bytes_in += loaded.bytes;
    });
    state.clear_halt(config);
    Ok(())
}
