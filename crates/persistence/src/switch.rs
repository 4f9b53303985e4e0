//! Turning the append-only file on and off, and starting it afresh when it no longer holds the data.

use ochre_config::Config;

use crate::aof::{Fault, Status};
use crate::context::{Context, Host};
use crate::error::Error;
use crate::state::{Meanwhile, Phase};
use crate::{append, background, rewrite};

/// Leaves the files as they are, until a rewrite replaces them.
fn stop_appending(cx: &mut Context<'_, impl Host>, phase: Phase) {
    append::set_reading(cx, false);
    rewrite::cancel(cx);
    cx.state.aof.phase = phase;
    cx.host.release_replies(None);
}

fn start_afresh(cx: &mut Context<'_, impl Host>, meanwhile: Meanwhile) {
    stop_appending(cx, Phase::Starting(meanwhile));
    cx.state.aof.rewrites.scheduled = true;
}

/// Starts the first append-only file of a server, from what it has loaded.
pub(crate) fn create_first(cx: &mut Context<'_, impl Host>) -> Result<(), Error> {
    if cx.state.aof.writer.is_none() {
        return Ok(());
    }
    start_afresh(cx, Meanwhile::Held);
    let keyspace = cx.db.keyspace();
    if keyspace.databases().all(|index| keyspace.table(index).is_empty()) {
        make_durable(cx).map_err(|error| Error::Create(error.into()))?;
    }
    append::hold_writes_if_needed(cx);
    Ok(())
}

/// To be called when the dataset has been replaced by other means than logged commands. The files
/// keep the old one until a rewrite, which starts as soon as it can, has succeeded.
pub fn data_replaced(cx: &mut Context<'_, impl Host>) {
    cx.state.awaits_sync = false;
    if cx.state.aof.phase != Phase::Off {
        start_afresh(cx, Meanwhile::AtRisk);
    }
}

/// Follows a change from the `old` settings. After an error, the caller must go back to those.
pub fn reconfigure(cx: &mut Context<'_, impl Host>, old: &Config) -> Result<(), Error> {
    let is_on = cx.config.appendonly;
    if cx.config.dir != old.dir && cx.state.aof.writer.is_some() {
        return Err(Error::DirInUse);
    } else if is_on == old.appendonly {
        return Ok(());
    } else if cx.state.is_loading() {
        return Err(Error::StillLoading);
    }
    if is_on {
        append::ensure_writer(cx).inspect_err(|error| tracing::error!("{error}"))?;
        start_afresh(cx, Meanwhile::Accepted);
    } else {
        close(cx);
        cx.host.release_replies(None);
    }
    Ok(())
}

/// Refuses writes when the writer fails, and accepts them again when it has recovered.
pub(crate) fn follow_fault(cx: &mut Context<'_, impl Host>) {
    let aof = &mut cx.state.aof;
    match aof.status.fault.clone() {
        None if aof.refusal.take().is_some() => {
            tracing::warn!("The AOF can be written again, and writes are accepted");
            append::follow_writer(cx);
        }
        Some(Fault::Write(why)) if aof.refusal.is_none() => {
            tracing::error!(
                "Cannot write to the AOF, and refusing writes until that works: {why}. Free some \
                 space or mend the disk; no restart is needed."
            );
            append::refuse_writes(cx, &why);
        }
        Some(Fault::Sync(why)) => {
            tracing::error!(
                "Cannot sync the AOF, and refusing writes until it is rewritten: {why}"
            );
            append::refuse_writes(cx, &why);
            start_afresh(cx, Meanwhile::Held);
        }
        None | Some(Fault::Write(_)) => {}
    }
}

/// Waits until the files hold all of the dataset, synced. The error says why they do not.
pub fn make_durable(cx: &mut Context<'_, impl Host>) -> Result<(), Error> {
    if cx.state.aof.phase == Phase::On {
        match append::flush(cx) {
            Some(Fault::Sync(_)) if !cx.host.is_mid_command() => follow_fault(cx),
            Some(Fault::Write(why) | Fault::Sync(why)) => {
                return Err(Error::Unwritten(why.to_string()));
            }
            None => {}
        }
    }
    if let Phase::Starting(_) = cx.state.aof.phase {
        if cx.host.is_mid_command() {
            return Err(Error::MidCommand);
        }
        cx.state.aof.rewrites.retry_at = None;
        background::finish(cx);
        let aof = &cx.state.aof;
        if aof.phase != Phase::On {
            return Err(Error::Unwritten(aof.rewrites.failure.clone().unwrap_or_default()));
        }
    }
    Ok(())
}

/// Syncs the file and lets go of it. The reply to a write that it could not take becomes an
/// error.
pub fn close(cx: &mut Context<'_, impl Host>) {
    cx.host.note_close(cx.db);
    let fault = append::flush(cx).filter(|_| cx.state.aof.phase == Phase::On);
    let stored = cx.state.aof.stored;
    stop_appending(cx, Phase::Off);
    if let Some(Fault::Write(why) | Fault::Sync(why)) = fault {
        tracing::error!("The AOF is closed without its last writes: {why}");
        if cx.state.aof.refusal.is_none() {
            append::retract_unstored(cx, &why);
            cx.host.release_replies(Some(stored));
        }
    }
    let aof = &mut cx.state.aof;
    (aof.writer, aof.refusal, aof.status) = (None, None, Status::default());
    append::hold_writes_if_needed(cx);
    cx.host.wake_sync_waiters();
}
