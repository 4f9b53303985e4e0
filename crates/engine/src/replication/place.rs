//! A dataset's place in the stream as files record it, so that a restart needs no full sync.

use ochre_config::Endpoint;
use ochre_dataset::Dataset;
use ochre_rdb::Preamble;
use ochre_replication::{History, HistoryId, Ledger, Offset, Place};
use ochre_storage::DbIndex;

use super::replica::Source;
use super::{amend, fresh_id, settle};
use crate::server::Server;

const ID: &str = "repl-id";
const OFFSET: &str = "repl-offset";
const DATABASE: &str = "repl-stream-db";
const SOURCE: &str = "ochre-repl-source";

/// The ledger must be settled.
pub(super) fn current(db: &Dataset, server: &Server) -> Option<Place> {
    let state = &server.replication;
    Some(Place {
        history: state.ledger.history(),
        offset: state.ledger.position()?.offset,
        db: db.log.stream_database().0,
        source: state.source.as_ref().map(|source| source.primary.to_string()),
    })
}

/// Goes on from `place`, with data that has just been loaded.
pub(super) fn resume(place: Place, db: &mut Dataset, server: &mut Server) {
    let Place { history, offset, source, .. } = place;
    let Some(selected) = db.index(place.db.into()) else { return };
    tracing::info!("The data is at offset {offset} of the replication history {}", history.id);
    db.log.set_stream_database(selected);
    amend(db, server, |state| {
        state.ledger = Ledger::at(history, offset);
        if state.is_replica() {
            let primary = source.and_then(|source| Endpoint::parse(source.as_bytes()));
            state.source = primary.map(|primary| Source { primary, run_id: None });
        } else {
            state.ledger.branch(fresh_id(&state.system));
        }
    });
}

fn aux<'a>(preamble: &'a Preamble, name: &str) -> Option<&'a [u8]> {
    preamble.aux.iter().find(|(it, _)| it == name.as_bytes()).map(|(_, value)| &value[..])
}

pub(super) fn stream_database(preamble: &Preamble, db: &Dataset) -> Option<DbIndex> {
    db.index(ochre_protocol::number::parse_i64(aux(preamble, DATABASE)?)?)
}

/// For a snapshot that is cut now. In the middle of a unit, the data has no place.
pub(crate) fn preamble(db: &mut Dataset, server: &mut Server) -> Preamble {
    settle(db, server);
    let mut preamble = crate::persistence::options::preamble(server);
    if let Some(place) = current(db, server).filter(|_| !db.log.has_uncommitted()) {
        let fields = [
            (DATABASE, place.db.to_string()),
            (ID, place.history.id.to_string()),
            (OFFSET, place.offset.to_string()),
        ];
        let fields = fields.into_iter().chain(place.source.map(|source| (SOURCE, source)));
        preamble.aux.extend(fields.map(|(name, value)| (name.into(), value.into())));
    }
    preamble
}

/// For the RDB file that was loaded at the start.
pub(crate) fn resume_from_snapshot(preamble: &Preamble, db: &mut Dataset, server: &mut Server) {
    let read = || {
        Some(Place {
            history: History::new(HistoryId::parse(aux(preamble, ID)?)?),
            offset: Offset::parse(aux(preamble, OFFSET)?)?,
            db: stream_database(preamble, db)?.0,
            source: aux(preamble, SOURCE).map(|source| String::from_utf8_lossy(source).into()),
        })
    };
    if let Some(place) = read() {
        resume(place, db, server);
    }
}
