//! Writing the RDB file: on request, by the save rules, and what follows when that fails.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ochre_commands::Origin;
use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_persistence::disk::{Disk, Replacement};
use ochre_rdb as rdb;
use ochre_system::Moment;

use super::options;
use super::snapshot::{self, Purpose};
use crate::context::Context;
use crate::server::Server;

const RETRY_DELAY: Duration = Duration::from_secs(5);

pub(super) const WRITES_STOPPED: &str = "MISCONF Redis is configured to save RDB snapshots, but \
    it's currently unable to persist to disk. Commands that may modify the data set are disabled, \
    because this instance is configured to report errors during writes if RDB snapshotting fails \
    (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB \
    error.";

#[derive(Default)]
pub(super) struct Saves {
    /// When the last save succeeded or else the server started, in Unix seconds.
    pub(super) last_time: u64,
    /// The same for the rules, which must not follow a step of the system's clock.
    last_moment: Moment,
    /// The dataset's count of changes that the file reflects.
    pub(super) changes: u64,
    /// When a background save failed, unless a save has succeeded since.
    pub(super) failed_at: Option<Moment>,
    pub(super) last_duration: Option<Duration>,
    pub(super) count: u64,
    scheduled: bool,
}

impl Saves {
    #[inline]
    pub(super) fn stops_writes(&self, config: &Config) -> bool {
        self.failed_at.is_some() && config.stop_writes_on_bgsave_error && !config.save.is_empty()
    }

    fn is_due(&self, changes: u64, now: Moment, config: &Config) -> bool {
        if self.scheduled {
            return true;
        } else if self.failed_at.is_some_and(|failed| now - failed < RETRY_DELAY) {
            return false;
        }
        let (unsaved, elapsed) = (changes - self.changes, now - self.last_moment);
        // While writes are stopped, no rule might ever be met.
        self.stops_writes(config)
            || config
                .save
                .iter()
                .any(|rule| unsaved >= rule.changes && elapsed.as_secs() >= rule.seconds)
    }
}

/// The RDB file, and how to replace it.
struct Destination {
    disk: Arc<dyn Disk>,
    target: PathBuf,
    temporary: PathBuf,
    sync_incrementally: bool,
}

impl Destination {
    fn new(Server { config, system, .. }: &Server) -> Self {
        // In containers, servers that share a folder may also share a process id.
        let temporary = format!("temp-{}-{}", system.process_id(), config.dbfilename);
        Self {
            disk: system.disk(),
            target: options::rdb_path(config),
            temporary: config.dir.join(temporary),
            sync_incrementally: config.rdb_save_incremental_fsync,
        }
    }

    fn replace(self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let replaced = Replacement::begin(self.disk, self.temporary).and_then(|mut file| {
            if self.sync_incrementally {
                file.sync_incrementally();
            }
            write(&mut file)?;
            file.commit(&self.target)
        });
        replaced.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot save {}: {error}", self.target.display()))
        })
    }
}

/// Saves on the executor's own thread, after ending a background save that is in the way.
pub(crate) fn save_now(db: &mut Dataset, server: &mut Server) -> io::Result<()> {
    let preamble = options::placed_preamble(db, server);
    save_with(&preamble, db, server)
}

fn save_with(preamble: &rdb::Preamble, db: &mut Dataset, server: &mut Server) -> io::Result<()> {
    stop_background_save(db, server);
    let options = options::for_writing(server);
    Destination::new(server)
        .replace(|file| rdb::write_keyspace(file, db.keyspace(), preamble, options).map(drop))
        .inspect_err(|error| tracing::error!("{error}"))?;
    server.persistence.saves.count += 1;
    record_success(db.changes(), server);
    Ok(())
}

pub(crate) enum Started {
    Now,
    Later,
}

/// Starts a background save, or schedules it if `may_wait` and there is a reason to. `None` means
/// that another kind of snapshot is in the way.
pub(crate) fn save_in_background(
    cx: &mut Context<'_>,
    may_wait: bool,
) -> io::Result<Option<Started>> {
    let is_taken = cx.server.persistence.snapshot.is_some();
    // A cut in the middle of a transaction would save half of it.
    if cx.origin == Origin::Transaction || is_taken && may_wait {
        cx.server.persistence.saves.scheduled = true;
        Ok(Some(Started::Later))
    } else if is_taken {
        Ok(None)
    } else {
        start(cx.db, cx.server).map(|()| Some(Started::Now))
    }
}

pub(super) fn start_if_due(db: &mut Dataset, server: &mut Server) {
    let state = &server.persistence;
    if state.snapshot.is_none()
        && !state.is_loading()
        && state.saves.is_due(db.changes(), server.clock.now(), &server.config)
    {
        // A failure has been logged and recorded, and there is nobody else to tell.
        _ = start(db, server);
    }
}

fn start(db: &mut Dataset, server: &mut Server) -> io::Result<()> {
    let saves = &mut server.persistence.saves;
    (saves.scheduled, saves.count) = (false, saves.count + 1);
    let destination = Destination::new(server);
    let (preamble, options) = (options::placed_preamble(db, server), options::for_writing(server));
    snapshot::start(db, server, Purpose::Save { changes: db.changes() }, move |feed| {
        destination.replace(|file| feed.write_rdb(file, &preamble, options))
    })
    .inspect_err(|error| record_failure(error, server))
}

/// `changes` is the dataset's count at the cut.
pub(super) fn ended(changes: u64, outcome: io::Result<()>, server: &mut Server) {
    let (state, now) = (&mut server.persistence, server.clock.now());
    state.saves.last_duration = state.snapshot.as_ref().map(|snapshot| now - snapshot.started);
    match outcome {
        Ok(()) => {
            record_success(changes, server);
            tracing::info!("Background saving terminated with success");
        }
        Err(error) => record_failure(&error, server),
    }
}

fn record_success(changes: u64, server: &mut Server) {
    let saves = &mut server.persistence.saves;
    saves.last_moment = server.clock.tick();
    saves.last_time = server.clock.since_epoch().as_secs();
    (saves.changes, saves.failed_at) = (changes, None);
    tracing::info!("DB saved on disk");
}

fn record_failure(error: &io::Error, server: &mut Server) {
    let saves = &mut server.persistence.saves;
    saves.failed_at = Some(server.clock.now());
    let effect = match saves.stops_writes(&server.config) {
        true => "Writes are refused until a save works (stop-writes-on-bgsave-error)",
        false => "The last good file stays",
    };
    tracing::error!(
        "Background saving error: {error}. {effect}; check the space and the rights in `dir`."
    );
}

fn cancel_background_save(db: &mut Dataset, server: &mut Server) {
    if let Some(snapshot) = &mut server.persistence.snapshot
        && let Purpose::Save { .. } = snapshot.purpose
    {
        tracing::info!(parent: &snapshot.span, "Background saving cancelled");
        snapshot.purpose = Purpose::CancelledSave;
        snapshot.job.cancel(db.keyspace_for_persistence());
    }
}

/// Cancels a background save, and waits until it has let go of the file.
pub(super) fn stop_background_save(db: &mut Dataset, server: &mut Server) {
    cancel_background_save(db, server);
    if let Some(snapshot) = &mut server.persistence.snapshot
        && snapshot.purpose.is_save()
    {
        snapshot.job.cancel_and_wait(db.keyspace_for_persistence());
    }
}

/// Keeps the flushed data from coming back at the next start.
pub(crate) fn after_flushall(cx: &mut Context<'_>) {
    if cx.db.is_replaying() {
        return;
    }
    cancel_background_save(cx.db, cx.server);
    if !cx.server.config.save.is_empty() {
        // The flush is not in the log yet, so this file has no place in the replication stream.
        let preamble = options::preamble(cx.server);
        // A failure has been logged, and the flush itself has happened.
        _ = save_with(&preamble, cx.db, cx.server);
    }
}
