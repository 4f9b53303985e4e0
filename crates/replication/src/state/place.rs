//! A dataset's place in the stream as files record it, so that a restart needs no full sync.

use ochre_config::{Config, Endpoint};
use ochre_dataset::Dataset;
use ochre_rdb::Preamble;
use ochre_storage::DbIndex;

use super::upstream::Source;
use super::{Replication, fresh_id};
use crate::{History, HistoryId, Ledger, Offset, Place};

const ID: &str = "repl-id";
const OFFSET: &str = "repl-offset";
const DATABASE: &str = "repl-stream-db";
const SOURCE: &str = "ochre-repl-source";

fn aux<'a>(preamble: &'a Preamble, name: &str) -> Option<&'a [u8]> {
    preamble.aux.iter().find(|(it, _)| it == name.as_bytes()).map(|(_, value)| &value[..])
}

pub(crate) fn stream_database(preamble: &Preamble, db: &Dataset) -> Option<DbIndex> {
    db.index(ochre_protocol::number::parse_i64(aux(preamble, DATABASE)?)?)
}

impl Replication {
    /// The ledger must have caught up with the log.
    pub(crate) fn place(&self, db: &Dataset) -> Option<Place> {
        Some(Place {
            history: self.ledger.history(),
            offset: self.ledger.position()?.offset,
            db: db.log.stream_database().0,
            source: self.source.as_ref().map(|source| source.primary.to_string()),
        })
    }

    /// Goes on from `place`, with data that has just been loaded.
    pub(crate) fn resume(&mut self, place: Place, db: &mut Dataset, config: &Config) {
        let Place { history, offset, source, .. } = place;
        let Some(selected) = db.index(place.db.into()) else { return };
        tracing::info!("The data is at offset {offset} of the replication history {}", history.id);
        db.log.set_stream_database(selected);
        self.amend(db, config, |state| {
            state.ledger = Ledger::at(history, offset);
            if state.is_replica() {
                let primary = source.and_then(|source| Endpoint::parse(source.as_bytes()));
                state.source = primary.map(|primary| Source { primary, run_id: None });
            } else {
                state.ledger.branch(fresh_id(&state.system));
            }
        });
    }

    /// For a snapshot that is cut now. In the middle of a unit, the data has no place.
    pub fn add_place(&mut self, preamble: &mut Preamble, db: &mut Dataset) {
        self.catch_up(db);
        if let Some(place) = self.place(db).filter(|_| !db.log.has_uncommitted()) {
            let fields = [
                (DATABASE, place.db.to_string()),
                (ID, place.history.id.to_string()),
                (OFFSET, place.offset.to_string()),
            ];
            let fields = fields.into_iter().chain(place.source.map(|source| (SOURCE, source)));
            preamble.aux.extend(fields.map(|(name, value)| (name.into(), value.into())));
        }
    }

    /// For the RDB file that was loaded at the start.
    pub fn resume_from_snapshot(&mut self, preamble: &Preamble, db: &mut Dataset, config: &Config) {
        let read = || {
            Some(Place {
                history: History::new(HistoryId::parse(aux(preamble, ID)?)?),
                offset: Offset::parse(aux(preamble, OFFSET)?)?,
                db: stream_database(preamble, db)?.0,
                source: aux(preamble, SOURCE).map(|source| String::from_utf8_lossy(source).into()),
            })
        };
        if let Some(place) = read() {
            self.resume(place, db, config);
        }
    }
}
