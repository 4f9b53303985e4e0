//! Replaces the append-only files with a new base, which is a snapshot, and the writes since its cut.

use std::io::{self, Write};
use std::time::Duration;

use ochre_commands::Origin;

use crate::aof::{BaseFormat, Continuation, write_as_commands};
use crate::context::{Context, Host};
use crate::cut::{self, Started};
use crate::error::Error;
use crate::state::{AppendOnly, Meanwhile, Phase, Purpose, Rewrite};
use crate::{append, options};

/// The wait after a failure doubles up to this. While writes are refused it stays at a second.
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// Starts a rewrite, or schedules it if there is a reason to.
pub fn request(cx: &mut Context<'_, impl Host>, origin: Origin) -> ochre_commands::Result<Started> {
    use ochre_commands::Error::Message;
    let rewrites = &mut cx.state.aof.rewrites;
    if rewrites.is_running() {
        return Err(Message("Background append only file rewriting already in progress"));
    }
    rewrites.retry_at = None;
    // A cut in the middle of a transaction would leave half of it in the base.
    if cx.state.snapshot.is_some() || origin == Origin::Transaction {
        rewrites.scheduled = true;
        return Ok(Started::Later);
    }
    start(cx).map(|()| Started::Now).map_err(|error| {
        failed(cx, error.to_string());
        Message(
            "Can't execute an AOF background rewriting. Please check the server logs for more \
             information.",
        )
    })
}

pub(crate) fn schedule_if_grown(cx: &mut Context<'_, impl Host>) {
    let (config, aof) = (cx.config, &mut cx.state.aof);
    let (size, base, wanted) =
        (aof.status.size, aof.status.base_size, config.auto_aof_rewrite_percentage);
    let growth = (size.saturating_mul(100) / base.max(1)).saturating_sub(100);
    let is_due = wanted > 0 && growth >= wanted && size > config.auto_aof_rewrite_min_size;
    let is_busy = aof.rewrites.is_running() || aof.rewrites.scheduled || aof.refusal.is_some();
    if is_due && aof.phase == Phase::On && !is_busy && !aof.rewrites.is_waiting(cx.clock.now()) {
        tracing::info!("Starting automatic rewriting of AOF on {growth}% growth");
        aof.rewrites.scheduled = true;
    }
}

/// Takes note of a rewrite that the writer has finished, and starts one that is scheduled.
pub(crate) fn advance(cx: &mut Context<'_, impl Host>) {
    let aof = &cx.state.aof;
    if let (Some(running), Some((id, outcome))) = (aof.rewrites.running, &aof.status.installed)
        && running.id == *id
    {
        match outcome {
            Ok(()) => succeeded(cx),
            Err(why) => failed(cx, why.to_string()),
        }
    }
    let rewrites = &cx.state.aof.rewrites;
    if rewrites.scheduled
        && !(rewrites.is_running() || rewrites.is_waiting(cx.clock.now()))
        && cx.state.can_snapshot()
        && let Err(error) = start(cx)
    {
        failed(cx, error.to_string());
    }
}

fn start(cx: &mut Context<'_, impl Host>) -> Result<(), Error> {
    cx.state.aof.rewrites.scheduled = false;
    append::ensure_writer(cx)?;
    let continuation = match cx.state.aof.phase {
        Phase::Off => Continuation::Nothing,
        Phase::Starting(_) => Continuation::Afresh,
        Phase::On => Continuation::Seamless,
    };
    append::set_reading(cx, continuation != Continuation::Nothing);
    cx.db.log.restate_database();

    let (config, aof) = (cx.config, &mut cx.state.aof);
    let draft = aof.writer.as_mut().expect("it has just been ensured").cut(continuation);
    let format = if config.aof_use_rdb_preamble { BaseFormat::Rdb } else { BaseFormat::Commands };
    aof.rewrites.running = Some(Rewrite { id: draft.id(), format, started: cx.clock.now() });
    (aof.stamped, aof.rewrites.cut) = (None, cx.db.log.offset());
    aof.rewrites.count += 1;

    let preserve_history = cx.host.note_cut(cx.db);
    let in_steps = config.aof_rewrite_incremental_fsync;
    let stamp = config.aof_timestamp_enabled.then(|| cx.clock.since_epoch().as_secs());
    let (mut preamble, options) =
        (cx.host.preamble(cx.clock), options::for_writing(config, cx.clock));
    preamble.aux.push((b"aof-base".into(), b"1".into()));
    cut::start(cx, Purpose::Rewrite, move |feed| {
        preserve_history();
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
    .map_err(Error::StartSnapshot)
}

/// The snapshot's job has ended. There is no rewrite if it was cancelled.
pub(crate) fn draft_ended(cx: &mut Context<'_, impl Host>, outcome: io::Result<()>) {
    let aof = &cx.state.aof;
    let (Some(running), Some(writer)) = (aof.rewrites.running, &aof.writer) else { return };
    match outcome {
        Ok(()) => writer.install(running.id, running.format),
        Err(error) => failed(cx, error.to_string()),
    }
}

fn succeeded(cx: &mut Context<'_, impl Host>) {
    tracing::info!("Background AOF rewrite finished successfully");
    let rewrites = &mut cx.state.aof.rewrites;
    (rewrites.failure, rewrites.failures, rewrites.retry_at) = (None, 0, None);
    end(cx);
    if let Phase::Starting(_) = cx.state.aof.phase {
        append::turn_on(cx);
    }
}

fn failed(cx: &mut Context<'_, impl Host>, why: String) {
    tracing::error!(
        "Background AOF rewrite failed: {why}. Check the space and the rights in `dir`."
    );
    abandon(&cx.state.aof);
    end(cx);
    if let Phase::Starting(meanwhile) = cx.state.aof.phase {
        append::set_reading(cx, false);
        cx.state.aof.rewrites.scheduled = true;
        if meanwhile == Meanwhile::Held {
            cx.state.aof.refusal = Some(why.clone());
        }
    }
    let aof = &mut cx.state.aof;
    let doublings = if aof.refusal.is_some() { 0 } else { aof.rewrites.failures.min(10) };
    let wait = Duration::from_secs(1 << doublings).min(LONGEST_WAIT);
    (aof.rewrites.failure, aof.rewrites.retry_at) = (Some(why), Some(cx.clock.now() + wait));
    aof.rewrites.failures = aof.rewrites.failures.saturating_add(1);
}

fn abandon(aof: &AppendOnly) {
    if let (Some(running), Some(writer)) = (aof.rewrites.running, &aof.writer) {
        writer.abandon(running.id);
    }
}

fn end(cx: &mut Context<'_, impl Host>) {
    let aof = &mut cx.state.aof;
    if let Some(running) = aof.rewrites.running.take() {
        aof.rewrites.last_duration = Some(cx.clock.now() - running.started);
    }
    if aof.phase == Phase::Off {
        aof.writer = None;
    }
}

/// Ends a rewrite that is running or scheduled, and waits until its snapshot touches no file.
pub(crate) fn cancel(cx: &mut Context<'_, impl Host>) {
    if let Some(snapshot) = &mut cx.state.snapshot
        && matches!(snapshot.purpose, Purpose::Rewrite)
    {
        snapshot.job.cancel_and_wait(cx.db.keyspace_for_persistence());
    }
    abandon(&cx.state.aof);
    let rewrites = &mut cx.state.aof.rewrites;
    if rewrites.running.take().is_some() {
        tracing::info!("Background AOF rewrite cancelled");
    }
    (rewrites.scheduled, rewrites.retry_at) = (false, None);
}
