//! Loading the RDB file. At the start, other threads fill a keyspace of their own, while the
//! executor answers LOADING; it takes that keyspace over when it is whole.

use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ochre_dataset::{Dataset, Free};
use ochre_rdb::load::{self, Duplicates, Loaded, Progress};
use ochre_storage::Keyspace;
use ochre_system::{Job, Moment, System};

use super::{aof, options};
use crate::scripts::{Provenance, Restore};
use crate::server::Server;

/// A load that is this quick ends before any client is answered, so none sees LOADING.
pub(super) const QUICK_LOAD: Duration = Duration::from_millis(100);
const LOG_INTERVAL: Duration = Duration::from_secs(2);

type Outcome = Result<(Keyspace, Loaded), load::Error>;

pub(super) struct Loading {
    path: PathBuf,
    pub(super) size: u64,
    pub(super) progress: Arc<Progress>,
    pub(super) started: Moment,
    next_log: Moment,
    pub(super) work: Work,
}

pub(super) enum Work {
    Rdb(Job<Outcome>),
    /// `None` while it is taken out to run.
    AppendOnly(Option<Box<aof::Loader>>),
}

impl Loading {
    pub(super) fn new(
        path: PathBuf,
        size: u64,
        progress: Arc<Progress>,
        work: Work,
        started: Moment,
    ) -> Self {
        Self { path, size, progress, started, next_log: started + LOG_INTERVAL, work }
    }

    pub(super) fn percent(&self) -> f64 {
        100.0 * self.progress.bytes() as f64 / self.size.max(1) as f64
    }
}

#[derive(Default)]
pub(super) struct LastLoad {
    pub(super) keys: u64,
    pub(super) expired_keys: u64,
}

pub(super) fn failure(path: &Path, error: impl std::fmt::Display) -> String {
    format!("cannot load {}: {error}", path.display())
}

fn open(path: &Path, system: &System) -> io::Result<(Box<dyn Read + Send>, u64)> {
    Ok((system.disk().open(path)?, system.disk().size(path)?))
}

pub(super) fn begin(db: &mut Dataset, server: &mut Server) -> Result<(), String> {
    let path = options::rdb_path(&server.config);
    let (file, size) = match open(&path, &server.system) {
        Err(error) if error.kind() == ErrorKind::NotFound => return aof::found(db, server),
        opened => opened.map_err(|error| failure(&path, error))?,
    };
    tracing::info!("Loading {} ({size} bytes)", path.display());
    let options = options::for_loading(db, server, size);
    let mut keyspace = Keyspace::with_layout(db.keyspace().layout());
    let (progress, system) = (Arc::<Progress>::default(), server.system.clone());
    let (started, shared) = (server.clock.tick(), progress.clone());
    let work = move || {
        load::load(&system, file, &mut keyspace, options, &shared).map(|loaded| (keyspace, loaded))
    };
    let outcome = server.system.spawn("ochre-load", work).map_err(|error| failure(&path, error))?;
    server.persistence.loading =
        Some(Loading::new(path, size, progress, Work::Rdb(outcome), started));
    poll(db, server, QUICK_LOAD)
}

/// Takes the loaded data over, if it is ready within `patience`.
pub(super) fn poll(
    db: &mut Dataset,
    server: &mut Server,
    patience: Duration,
) -> Result<(), String> {
    let Some(Loading { path, work: Work::Rdb(outcome), started, .. }) = &server.persistence.loading
    else {
        return Ok(());
    };
    let Some(outcome) = outcome.finish_within(patience) else { return Ok(()) };
    let (keyspace, loaded) = outcome.map_err(|error| failure(path, error))?;
    let (path, started) = (path.clone(), *started);
    *db.keyspace_for_persistence() = keyspace;
    server.persistence.loading = None;
    finish(&loaded, Restore::Flush, db, server).map_err(|error| failure(&path, error))?;
    let seconds = (server.clock.tick() - started).as_secs_f64();
    tracing::info!("DB loaded from disk: {seconds:.3} seconds");
    server.replication.resume_from_snapshot(&loaded.preamble, db, &server.config);
    aof::found(db, server)
}

pub(super) fn log_progress(server: &mut Server) {
    let now = server.clock.now();
    if let Some(loading) = server.persistence.loading.as_mut().filter(|it| it.next_log <= now) {
        loading.next_log = now + LOG_INTERVAL;
        tracing::info!("Loaded {:.0}% of {}", loading.percent(), loading.path.display());
    }
}

pub(super) fn finish(
    loaded: &Loaded,
    libraries: Restore,
    db: &mut Dataset,
    server: &mut Server,
) -> Result<(), String> {
    db.note_loaded();
    server
        .scripts
        .restore_libraries(&loaded.preamble.libraries, libraries, Provenance::Saved)
        .map_err(|error| format!("a function library is invalid: {error}"))?;
    let &Loaded { keys, expired_keys, empty_keys, .. } = loaded;
    server.persistence.last_load = LastLoad { keys, expired_keys };
    if empty_keys > 0 {
        tracing::warn!("Skipped {empty_keys} keys that held collections without elements");
    }
    tracing::info!("Done loading RDB, keys loaded: {keys}, keys expired: {expired_keys}.");
    Ok(())
}

/// What becomes of the present data in a reload.
#[derive(Clone, Copy)]
pub(crate) enum Reload {
    Replace,
    /// It stays, and the file's keys join it.
    Add(Duplicates),
}

/// Loads the file while the executor waits. A failure to replace the data leaves it as it was.
pub(crate) fn reload(how: Reload, db: &mut Dataset, server: &mut Server) -> Result<(), String> {
    // Starting afresh releases the replies that wait for the present files.
    aof::settle(db, server)?;
    let outcome = reload_keys(how, db, server);
    aof::rebuild(db, server);
    outcome.and(aof::settle(db, server))
}

fn reload_keys(how: Reload, db: &mut Dataset, server: &mut Server) -> Result<(), String> {
    let path = options::rdb_path(&server.config);
    let (file, size) = open(&path, &server.system).map_err(|error| failure(&path, error))?;
    let (mut options, progress) = (options::for_loading(db, server, size), Progress::default());
    if let Reload::Add(duplicates) = how {
        options.duplicates = duplicates;
        let loaded =
            load::load(&server.system, file, db.keyspace_for_persistence(), options, &progress);
        db.note_loaded();
        let libraries =
            if duplicates == Duplicates::Replace { Restore::Replace } else { Restore::Append };
        return finish(&loaded.map_err(|error| failure(&path, error))?, libraries, db, server);
    }
    let mut fresh = Keyspace::with_layout(db.keyspace().layout());
    let loaded = load::load(&server.system, file, &mut fresh, options, &progress)
        .map_err(|error| failure(&path, error))?;
    // The present keyspace stays, because a snapshot may be running on it.
    for index in fresh.databases() {
        let table = fresh.flush(index).unwrap_or_default();
        if let Some(old) = db.keyspace_for_persistence().replace(index, table) {
            db.reclaimer.free_table(old, Free::Now);
        }
    }
    finish(&loaded, Restore::Flush, db, server)
}
