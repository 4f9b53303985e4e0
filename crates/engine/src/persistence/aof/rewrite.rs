//! Replaces the files with a new base, which is a snapshot, and the writes since its cut.

use std::io::{self, Write};
use std::time::Duration;

use ochre_commands::{Error, Origin, Result};
use ochre_dataset::Dataset;
use ochre_dataset::log::{Consumers, LogOffset};
use ochre_persistence::aof::{BaseFormat, Continuation, RewriteId, write_as_commands};
use ochre_replication::Archive;
use ochre_system::Moment;

use super::{Meanwhile, Phase, switch};
use crate::context::Context;
use crate::log;
use crate::persistence::snapshot::{self, Purpose};
use crate::persistence::{Started, options};
use crate::server::Server;

/// The wait after a failure doubles up to this. While writes are refused it stays at a second.
const LONGEST_WAIT: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct Rewrites {
    pub(super) running: Option<Running>,
    pub(super) scheduled: bool,
    /// Where the log was at the last cut.
    pub(super) cut: LogOffset,
    retry_at: Option<Moment>,
    /// Why the last one failed, and how many have failed in a row.
    pub(super) failure: Option<String>,
    pub(super) failures: u32,
    pub(super) last_duration: Option<Duration>,
    pub(super) count: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Running {
    id: RewriteId,
    format: BaseFormat,
    pub(super) started: Moment,
}

impl Rewrites {
    pub(super) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Ends the wait that follows a failure.
    pub(super) fn hurry(&mut self) {
        self.retry_at = None;
    }

    fn is_waiting(&self, now: Moment) -> bool {
        self.retry_at.is_some_and(|due| now < due)
    }
}

pub(crate) fn rewrite_in_background(cx: &mut Context<'_>) -> Result<Started> {
    let state = &mut cx.server.persistence;
    if state.aof.rewrites.is_running() {
        return Err(Error::Message("Background append only file rewriting already in progress"));
    }
    state.aof.rewrites.hurry();
    // A cut in the middle of a transaction would leave half of it in the base.
    if state.snapshot.is_some() || cx.origin == Origin::Transaction {
        state.aof.rewrites.scheduled = true;
        return Ok(Started::Later);
    }
    start(cx.db, cx.server).map(|()| Started::Now).map_err(|why| {
        failed(why, cx.db, cx.server);
        Error::Message(
            "Can't execute an AOF background rewriting. Please check the server logs for more \
             information.",
        )
    })
}

pub(super) fn schedule_if_grown(server: &mut Server) {
    let (config, aof) = (&server.config, &mut server.persistence.aof);
    let (size, base, wanted) =
        (aof.status.size, aof.status.base_size, config.auto_aof_rewrite_percentage);
    let growth = (size.saturating_mul(100) / base.max(1)).saturating_sub(100);
    let is_due = wanted > 0 && growth >= wanted && size > config.auto_aof_rewrite_min_size;
    let is_busy = aof.rewrites.is_running() || aof.rewrites.scheduled || aof.refusal.is_some();
    if is_due && aof.phase == Phase::On && !is_busy && !aof.rewrites.is_waiting(server.clock.now())
    {
        tracing::info!("Starting automatic rewriting of AOF on {growth}% growth");
        aof.rewrites.scheduled = true;
    }
}

/// Takes note of a rewrite that the writer has finished, and starts one that is scheduled.
pub(super) fn advance(db: &mut Dataset, server: &mut Server) {
    let aof = &server.persistence.aof;
    if let (Some(running), Some((id, outcome))) = (aof.rewrites.running, &aof.status.installed)
        && running.id == *id
    {
        match outcome {
            Ok(()) => succeeded(db, server),
            Err(why) => failed(why.to_string(), db, server),
        }
    }
    let (state, now) = (&server.persistence, server.clock.now());
    let rewrites = &state.aof.rewrites;
    if rewrites.scheduled
        && !(rewrites.is_running() || rewrites.is_waiting(now))
        && !(state.snapshot.is_some() || state.is_loading())
        && let Err(why) = start(db, server)
    {
        failed(why, db, server);
    }
}

fn start(db: &mut Dataset, server: &mut Server) -> std::result::Result<(), String> {
    server.persistence.aof.rewrites.scheduled = false;
    switch::ensure_writer(server)?;
    log::hand_out(db, server);
    let continuation = match server.persistence.aof.phase {
        Phase::Off => Continuation::Nothing,
        Phase::Starting(_) => Continuation::Afresh,
        Phase::On => Continuation::Seamless,
    };
    db.log.set_consumer(Consumers::APPEND_ONLY_FILE, continuation != Continuation::Nothing);
    db.log.restate_database();

    let (config, aof) = (&server.config, &mut server.persistence.aof);
    let draft = aof.writer.as_mut().ok_or("the AOF is closed")?.cut(continuation);
    let format = if config.aof_use_rdb_preamble { BaseFormat::Rdb } else { BaseFormat::Commands };
    aof.rewrites.running = Some(Running { id: draft.id(), format, started: server.clock.now() });
    (aof.stamped, aof.rewrites.cut) = (None, db.log.offset());
    aof.rewrites.count += 1;

    server.replication.restate_place(db, &server.config);
    let config = &server.config;
    let archive = Archive::new(db, config, server.system.disk());

    let in_steps = config.aof_rewrite_incremental_fsync;
    let stamp = config.aof_timestamp_enabled.then(|| server.clock.since_epoch().as_secs());
    let (mut preamble, options) = (options::preamble(server), options::for_writing(server));
    preamble.aux.push((b"aof-base".into(), b"1".into()));
    snapshot::start(db, server, Purpose::Rewrite, move |feed| {
        archive.preserve();
        draft.write(|file| {
            if in_steps {
                file.sync_incrementally();
            }
            if format == BaseFormat::Rdb {
                return feed.write_rdb(file, &preamble, options);
            }
            stamp.map_or(Ok(()), |second| write!(file, "#TS:{second}\r\n"))?;
            write_as_commands(feed, file, &preamble.libraries)
        })
    })
    .map_err(|error| error.to_string())
}

/// The snapshot's thread has ended. There is no rewrite if it was cancelled.
pub(in crate::persistence) fn draft_ended(
    outcome: io::Result<()>,
    db: &mut Dataset,
    server: &mut Server,
) {
    let aof = &server.persistence.aof;
    let (Some(Running { id, format, .. }), Some(writer)) = (aof.rewrites.running, &aof.writer)
    else {
        return;
    };
    match outcome {
        Ok(()) => writer.install(id, format),
        Err(error) => failed(error.to_string(), db, server),
    }
}

fn succeeded(db: &mut Dataset, server: &mut Server) {
    tracing::info!("Background AOF rewrite finished successfully");
    let rewrites = &mut server.persistence.aof.rewrites;
    (rewrites.failure, rewrites.failures, rewrites.retry_at) = (None, 0, None);
    end(server);
    if let Phase::Starting(_) = server.persistence.aof.phase {
        switch::turn_on(db, server);
    }
}

fn failed(why: String, db: &mut Dataset, server: &mut Server) {
    tracing::error!(
        "Background AOF rewrite failed: {why}. Check the space and the rights in `dir`."
    );
    abandon(server);
    end(server);
    let aof = &mut server.persistence.aof;
    if let Phase::Starting(meanwhile) = aof.phase {
        db.log.set_consumer(Consumers::APPEND_ONLY_FILE, false);
        aof.rewrites.scheduled = true;
        if meanwhile == Meanwhile::Held {
            aof.refusal = Some(why.clone());
        }
    }
    let doublings = if aof.refusal.is_some() { 0 } else { aof.rewrites.failures.min(10) };
    let wait = Duration::from_secs(1 << doublings).min(LONGEST_WAIT);
    (aof.rewrites.failure, aof.rewrites.retry_at) = (Some(why), Some(server.clock.now() + wait));
    aof.rewrites.failures = aof.rewrites.failures.saturating_add(1);
}

fn abandon(server: &Server) {
    let aof = &server.persistence.aof;
    if let (Some(running), Some(writer)) = (aof.rewrites.running, &aof.writer) {
        writer.abandon(running.id);
    }
}

fn end(server: &mut Server) {
    let aof = &mut server.persistence.aof;
    if let Some(running) = aof.rewrites.running.take() {
        aof.rewrites.last_duration = Some(server.clock.now() - running.started);
    }
    if aof.phase == Phase::Off {
        aof.writer = None;
    }
}

/// Ends a rewrite that is running or scheduled, and waits until its snapshot touches no file.
pub(super) fn cancel(db: &mut Dataset, server: &mut Server) {
    if let Some(snapshot) = &mut server.persistence.snapshot
        && matches!(snapshot.purpose, Purpose::Rewrite)
    {
        snapshot.job.cancel_and_wait(db.keyspace_for_persistence());
    }
    abandon(server);
    let rewrites = &mut server.persistence.aof.rewrites;
    if rewrites.running.take().is_some() {
        tracing::info!("Background AOF rewrite cancelled");
    }
    (rewrites.scheduled, rewrites.retry_at) = (false, None);
}
