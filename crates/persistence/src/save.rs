//! Writing the RDB file: on request, by the save rules, and what follows when that fails.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ochre_commands::Origin;
use ochre_config::Config;
use ochre_disk::{Disk, Replacement};
use ochre_rdb::{Preamble, write_keyspace};
use ochre_system::System;

use crate::context::{Context, Host};
use crate::cut::{self, Started};
use crate::options;
use crate::state::Purpose;

/// The RDB file, and how to replace it.
struct Destination {
    disk: Arc<dyn Disk>,
    target: PathBuf,
    temporary: PathBuf,
    sync_incrementally: bool,
}

impl Destination {
    fn new(config: &Config, system: &System) -> Self {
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

fn preamble_with_place(cx: &mut Context<'_, impl Host>) -> Preamble {
    let mut preamble = cx.host.preamble(cx.clock);
    cx.host.add_place(&mut preamble, cx.db);
    preamble
}

/// Saves on the executor's own thread, after ending a background save that is in the way.
pub fn now(cx: &mut Context<'_, impl Host>) -> io::Result<()> {
    let preamble = preamble_with_place(cx);
    now_with(cx, &preamble)
}

fn now_with(cx: &mut Context<'_, impl Host>, preamble: &Preamble) -> io::Result<()> {
    stop(cx);
    let options = options::for_writing(cx.config, cx.clock);
    Destination::new(cx.config, cx.system)
        .replace(|file| write_keyspace(file, cx.db.keyspace(), preamble, options).map(drop))
        .inspect_err(|error| tracing::error!("{error}"))?;
    cx.state.saves.count += 1;
    record_success(cx, cx.db.changes());
    Ok(())
}

/// Starts a background save, or schedules it if `may_wait` and there is a reason to. `None` means
/// that another kind of snapshot is in the way.
pub fn request(
    cx: &mut Context<'_, impl Host>,
    origin: Origin,
    may_wait: bool,
) -> io::Result<Option<Started>> {
    let is_taken = cx.state.snapshot.is_some();
    // A cut in the middle of a transaction would save half of it.
    if origin == Origin::Transaction || is_taken && may_wait {
        cx.state.saves.scheduled = true;
        Ok(Some(Started::Later))
    } else if is_taken {
        Ok(None)
    } else {
        start(cx).map(|()| Some(Started::Now))
    }
}

pub(crate) fn start_if_due(cx: &mut Context<'_, impl Host>) {
    if cx.state.can_snapshot() && cx.state.saves.is_due(cx.db.changes(), cx.clock.now(), cx.config)
    {
        // A failure has been logged and recorded, and there is nobody else to tell.
        _ = start(cx);
    }
}

fn start(cx: &mut Context<'_, impl Host>) -> io::Result<()> {
    let saves = &mut cx.state.saves;
    (saves.scheduled, saves.count) = (false, saves.count + 1);
    let destination = Destination::new(cx.config, cx.system);
    let (preamble, options) = (preamble_with_place(cx), options::for_writing(cx.config, cx.clock));
    cut::start(cx, Purpose::Save { changes: cx.db.changes() }, move |feed| {
        destination.replace(|file| feed.write_rdb(file, &preamble, options))
    })
    .inspect_err(|error| record_failure(cx, error))
}

/// `changes` is the dataset's count at the cut.
pub(crate) fn ended(
    cx: &mut Context<'_, impl Host>,
    changes: u64,
    took: Duration,
    outcome: io::Result<()>,
) {
    cx.state.saves.last_duration = Some(took);
    match outcome {
        Ok(()) => {
            record_success(cx, changes);
            tracing::info!("Background saving terminated with success");
        }
        Err(error) => record_failure(cx, &error),
    }
}

fn record_success(cx: &mut Context<'_, impl Host>, changes: u64) {
    let saves = &mut cx.state.saves;
    saves.last_moment = cx.clock.tick();
    saves.last_time = cx.clock.since_epoch().as_secs();
    (saves.changes, saves.failed_at) = (changes, None);
    tracing::info!("DB saved on disk");
}

fn record_failure(cx: &mut Context<'_, impl Host>, error: &io::Error) {
    let saves = &mut cx.state.saves;
    saves.failed_at = Some(cx.clock.now());
    let effect = match saves.stops_writes(cx.config) {
        true => "Writes are refused until a save works (stop-writes-on-bgsave-error)",
        false => "The last good file stays",
    };
    tracing::error!(
        "Background saving error: {error}. {effect}; check the space and the rights in `dir`."
    );
}

fn cancel(cx: &mut Context<'_, impl Host>) {
    if let Some(snapshot) = &mut cx.state.snapshot
        && let Purpose::Save { .. } = snapshot.purpose
    {
        tracing::info!(parent: &snapshot.span, "Background saving cancelled");
        snapshot.purpose = Purpose::CancelledSave;
        snapshot.job.cancel(cx.db.keyspace_for_persistence());
    }
}

/// Cancels a background save, and waits until it has let go of the file.
pub fn stop(cx: &mut Context<'_, impl Host>) {
    cancel(cx);
    if let Some(snapshot) = &mut cx.state.snapshot
        && snapshot.purpose.is_save()
    {
        snapshot.job.cancel_and_wait(cx.db.keyspace_for_persistence());
    }
}

/// Keeps the flushed data from coming back at the next start.
pub fn after_flushall(cx: &mut Context<'_, impl Host>) {
    if cx.db.is_replaying() {
        return;
    }
    cancel(cx);
    if !cx.config.save.is_empty() {
        // The flush is not in the log yet, so this file has no place in the data's history.
        let preamble = cx.host.preamble(cx.clock);
        // A failure has been logged, and the flush itself has happened.
        _ = now_with(cx, &preamble);
    }
}
