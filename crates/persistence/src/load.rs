//! Loading the RDB file. At the start, jobs fill a keyspace of their own while the executor goes on;
//! it takes that keyspace over when it is whole.

use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ochre_dataset::Free;
use ochre_rdb::load::{self, Duplicates, Expired, Loaded, Options, Progress};
use ochre_storage::Keyspace;
use ochre_system::System;

use crate::context::{Context, Host, Libraries};
use crate::error::Error;
use crate::state::{LastLoad, Loading};
use crate::{options, switch};

/// A load that is this quick ends before anybody is answered, so nobody sees LOADING.
pub const QUICK: Duration = Duration::from_millis(100);

fn open(path: &Path, system: &System) -> io::Result<(Box<dyn Read + Send>, u64)> {
    Ok((system.disk().open(path)?, system.disk().size(path)?))
}

fn options_for(cx: &Context<'_, impl Host>, size: u64) -> Options {
    let expired = if cx.host.keeps_expired_keys() { Expired::Keep } else { Expired::Drop };
    Options { expired, size: Some(size), ..options::for_loading(cx.db, cx.config, cx.clock) }
}

pub(crate) fn begin(cx: &mut Context<'_, impl Host>) -> Result<(), Error> {
    let path = options::rdb_path(cx.config);
    let (file, size) = match open(&path, cx.system) {
        Err(error) if error.kind() == ErrorKind::NotFound => return switch::create_first(cx),
        opened => opened.map_err(|error| Error::load(&path, error))?,
    };
    tracing::info!("Loading {} ({size} bytes)", path.display());
    let (options, system) = (options_for(cx, size), cx.system.clone());
    let mut keyspace = Keyspace::with_layout(cx.db.keyspace().layout());
    let mut loading = Loading::new(path, size, Arc::default(), cx.clock.tick());
    let progress = loading.progress.clone();
    let job = cx.system.spawn("ochre-load", move || {
        load::load(&system, file, &mut keyspace, options, &progress).map(|it| (keyspace, it))
    });
    loading.rdb_job = Some(job.map_err(|error| Error::load(&loading.path, error))?);
    cx.state.loading = Some(loading);
    poll(cx, QUICK)
}

/// Takes the loaded data over, if it is ready within `patience`.
pub(crate) fn poll(cx: &mut Context<'_, impl Host>, patience: Duration) -> Result<(), Error> {
    let Some(Loading { path, rdb_job: Some(job), started, .. }) = &cx.state.loading else {
        return Ok(());
    };
    let Some(outcome) = job.finish_within(patience) else { return Ok(()) };
    let (keyspace, loaded) = outcome.map_err(|error| Error::load(path, error))?;
    let (path, started) = (path.clone(), *started);
    *cx.db.keyspace_for_persistence() = keyspace;
    cx.state.loading = None;
    finish(cx, &loaded, Libraries::ReplaceAll).map_err(|error| Error::load(&path, error))?;
    let seconds = (cx.clock.tick() - started).as_secs_f64();
    tracing::info!("DB loaded from disk: {seconds:.3} seconds");
    cx.host.resume_from_snapshot(&loaded.preamble, cx.db);
    switch::create_first(cx)
}

pub(crate) fn finish(
    cx: &mut Context<'_, impl Host>,
    loaded: &Loaded,
    libraries: Libraries,
) -> Result<(), Error> {
    cx.db.note_loaded();
    cx.host.load_libraries(&loaded.preamble.libraries, libraries).map_err(Error::InvalidLibrary)?;
    let &Loaded { keys, expired_keys, empty_keys, .. } = loaded;
    cx.state.last_load = LastLoad { keys, expired_keys };
    if empty_keys > 0 {
        tracing::warn!("Skipped {empty_keys} keys that held collections without elements");
    }
    tracing::info!("Done loading RDB, keys loaded: {keys}, keys expired: {expired_keys}.");
    Ok(())
}

/// What becomes of the present data in a reload.
#[derive(Clone, Copy)]
pub enum Reload {
    Replace,
    /// It stays, and the file's keys join it.
    Add(Duplicates),
}

/// Loads the file while the executor waits. A failure to replace the data leaves it as it was. No
/// other load may be under way.
pub fn reload(cx: &mut Context<'_, impl Host>, how: Reload) -> Result<(), Error> {
    // Starting afresh releases the replies that wait for the present files.
    switch::make_durable(cx)?;
    let outcome = reload_keys(cx, how);
    switch::data_replaced(cx);
    outcome.and(switch::make_durable(cx))
}

fn reload_keys(cx: &mut Context<'_, impl Host>, how: Reload) -> Result<(), Error> {
    let path = options::rdb_path(cx.config);
    let (file, size) = open(&path, cx.system).map_err(|error| Error::load(&path, error))?;
    let (mut options, progress) = (options_for(cx, size), Progress::default());
    if let Reload::Add(duplicates) = how {
        options.duplicates = duplicates;
        let loaded =
            load::load(cx.system, file, cx.db.keyspace_for_persistence(), options, &progress);
        cx.db.note_loaded();
        let replaces = duplicates == Duplicates::Replace;
        let libraries = if replaces { Libraries::ReplaceNamesakes } else { Libraries::Keep };
        return finish(cx, &loaded.map_err(|error| Error::load(&path, error))?, libraries);
    }
    let mut fresh = Keyspace::with_layout(cx.db.keyspace().layout());
    let loaded = load::load(cx.system, file, &mut fresh, options, &progress)
        .map_err(|error| Error::load(&path, error))?;
    // The present keyspace stays, because a snapshot may be running on it.
    for index in fresh.databases() {
        let table = fresh.flush(index).unwrap_or_default();
        if let Some(old) = cx.db.keyspace_for_persistence().replace(index, table) {
            cx.db.reclaimer.free_table(old, Free::Now);
        }
    }
    finish(cx, &loaded, Libraries::ReplaceAll)
}
