//! Runs the one snapshot that there can be at a time, in slices between commands.

use std::io;

use ochre_dataset::Dataset;
use ochre_persistence::snapshot::{Feed, Job, Step};
use ochre_system::Moment;
use tracing::Span;

use super::options::key_delay;
use crate::server::Server;

/// Writers wait while the values that they have displaced, and that are not yet written, exceed
/// this share of the memory in use at the cut, or the minimum if that is more.
const BACKLOG_DIVISOR: usize = 8;
const MIN_BACKLOG_LIMIT: usize = 32 << 20;

/// What a snapshot can be for, as the log and the metrics name it.
pub const SNAPSHOT_PURPOSES: [&str; 3] = ["save", "rewrite", "sync"];

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// With the dataset's count of changes at the cut.
    Save {
        changes: u64,
    },
    CancelledSave,
    Rewrite,
    FullSync,
}

impl Purpose {
    pub(super) fn name(self) -> &'static str {
        let [save, rewrite, sync] = SNAPSHOT_PURPOSES;
        match self {
            Self::Save { .. } | Self::CancelledSave => save,
            Self::Rewrite => rewrite,
            Self::FullSync => sync,
        }
    }

    fn opening(self) -> &'static str {
        match self {
            Self::Save { .. } | Self::CancelledSave => "Background saving started",
            Self::Rewrite => "Background append only file rewriting started",
            Self::FullSync => "Making a snapshot for replicas",
        }
    }

    pub(super) fn is_save(self) -> bool {
        matches!(self, Self::Save { .. } | Self::CancelledSave)
    }
}

pub(super) struct Snapshot {
    pub(super) job: Job<()>,
    pub(super) purpose: Purpose,
    pub(super) started: Moment,
    backlog_limit: usize,
    pub(super) span: Span,
}

/// Makes the cut now, and runs `write` on another thread. No other snapshot may be running.
pub(super) fn start(
    db: &mut Dataset,
    server: &mut Server,
    purpose: Purpose,
    write: impl FnOnce(&mut Feed) -> io::Result<()> + Send + 'static,
) -> io::Result<()> {
    let delay = key_delay(server.config.rdb_key_save_delay);
    server.persistence.snapshots_started += 1;
    let id = server.persistence.snapshots_started;
    let span = tracing::error_span!(parent: None, "snapshot", id, purpose = purpose.name());
    let inside = span.clone();
    let job = Job::start(db.keyspace_for_persistence(), &server.system, move |feed| {
        let _inside = inside.enter();
        feed.set_key_delay(delay);
        write(feed)
    })?;
    tracing::info!(parent: &span, keys = job.keys().1, "{}", purpose.opening());
    let backlog_limit = (server.system.memory_used() / BACKLOG_DIVISOR).max(MIN_BACKLOG_LIMIT);
    let started = server.clock.now();
    server.persistence.snapshot = Some(Snapshot { job, purpose, started, backlog_limit, span });
    server.system.wake_executor();
    Ok(())
}

/// Does a slice of the running snapshot. Returns whether there is more to do at once.
pub(super) fn advance(db: &mut Dataset, server: &mut Server) -> bool {
    let Some(snapshot) = &mut server.persistence.snapshot else { return false };
    let mut flushed = Vec::new();
    let free = |table, aside| flushed.push((table, aside));
    let now = server.clock.unix_millis();
    let step = snapshot.job.step(db.keyspace_for_persistence(), now, free);
    flushed.into_iter().for_each(|(table, aside)| db.reclaimer.free_weighed_table(table, aside));
    let overloaded = snapshot.job.backlog() > snapshot.backlog_limit;
    server.pause.hold_writes("snapshot backlog", overloaded, &mut server.clients);
    match step {
        Step::Ready => return true,
        Step::Waiting => {}
        Step::Done(outcome) => {
            let (purpose, _inside) = (snapshot.purpose, snapshot.span.clone().entered());
            if outcome.is_ok() {
                let millis = (server.clock.now() - snapshot.started).as_millis() as u64;
                tracing::info!(keys = snapshot.job.keys().1, millis, "The snapshot is written");
            }
            super::snapshot_ended(purpose, outcome, db, server);
            server.persistence.snapshot = None;
        }
    }
    false
}
