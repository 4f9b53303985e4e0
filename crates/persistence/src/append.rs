//! Passes the log to the append-only file's writer, and turns what that reports into released
//! replies or refused writes.

use ochre_config::AppendFsync;
use ochre_dataset::log::{Consumers, LogOffset};

use crate::aof::{Fault, Folder, SyncPolicy, Writer};
use crate::context::{Context, Host};
use crate::error::Error;
use crate::options;
use crate::state::{Meanwhile, Phase, misconf};

/// Writers wait while more than this is on its way to the file.
const MAX_UNWRITTEN: u64 = 64 << 20;

fn sync_policy(cx: &Context<'_, impl Host>) -> SyncPolicy {
    match cx.config.appendfsync {
        _ if cx.config.no_appendfsync_on_rewrite && cx.state.snapshot.is_some() => {
            SyncPolicy::Never
        }
        AppendFsync::Always => SyncPolicy::Always,
        AppendFsync::Everysec => SyncPolicy::EverySecond,
        AppendFsync::No => SyncPolicy::Never,
    }
}

pub(crate) fn open_folder(cx: &Context<'_, impl Host>) -> Result<Folder, Error> {
    Folder::open(options::aof_location(cx.config, cx.system)).map_err(Error::Open)
}

pub(crate) fn start_writer(cx: &mut Context<'_, impl Host>, folder: Folder) -> Result<(), Error> {
    let writer = Writer::start(folder, sync_policy(cx)).map_err(Error::StartWriter)?;
    let aof = &mut cx.state.aof;
    (aof.status, aof.handed) = (writer.status(), LogOffset::default());
    aof.writer = Some(writer);
    Ok(())
}

pub(crate) fn ensure_writer(cx: &mut Context<'_, impl Host>) -> Result<(), Error> {
    match cx.state.aof.writer {
        Some(_) => Ok(()),
        None => start_writer(cx, open_folder(cx)?),
    }
}

#[inline]
pub(crate) fn take_log(cx: &mut Context<'_, impl Host>) {
    cx.state.aof.take_log(cx.db, cx.config, cx.clock);
}

/// Starts or stops reading the log, after taking what is in it.
pub(crate) fn set_reading(cx: &mut Context<'_, impl Host>, reads: bool) {
    take_log(cx);
    cx.db.log.set_consumer(Consumers::APPEND_ONLY_FILE, reads);
}

/// From here on, the files hold the dataset.
pub(crate) fn turn_on(cx: &mut Context<'_, impl Host>) {
    set_reading(cx, true);
    (cx.state.aof.phase, cx.state.aof.refusal) = (Phase::On, None);
    follow_writer(cx);
    cx.host.wake_sync_waiters();
}

/// Takes the log, and lets the replies go whose writes the file now has.
#[inline]
pub(crate) fn follow_writer(cx: &mut Context<'_, impl Host>) {
    take_log(cx);
    let policy = sync_policy(cx);
    let aof = &mut cx.state.aof;
    let Some(writer) = &mut aof.writer else { return };
    writer.set_policy(policy);
    aof.status = writer.status();
    if aof.phase != Phase::On {
        return;
    }
    // What the log has had since the last chunk was for other consumers.
    let position = |at| if at >= aof.handed.0 { cx.db.log.offset() } else { LogOffset(at) };
    let (written, synced) = (position(aof.status.written), position(aof.status.synced));
    aof.stored = if policy == SyncPolicy::Always { synced } else { written };
    if aof.refusal.is_none() {
        cx.host.release_replies(Some(aof.stored));
    }
    if synced > aof.synced {
        aof.synced = synced;
        cx.host.wake_sync_waiters();
    }
}

/// Waits until the writer has written and synced the log, or has failed to.
pub(crate) fn flush(cx: &mut Context<'_, impl Host>) -> Option<Fault> {
    take_log(cx);
    cx.state.aof.writer.as_ref()?.flush();
    follow_writer(cx);
    cx.state.aof.status.fault.clone()
}

pub(crate) fn hold_writes_if_needed(cx: &mut Context<'_, impl Host>) {
    let aof = &cx.state.aof;
    let waits = aof.phase == Phase::Starting(Meanwhile::Held) || aof.unwritten() > MAX_UNWRITTEN;
    cx.host.hold_writes("append-only file", waits && aof.refusal.is_none());
}

/// Writes that wait for the file get an error, and reads stop waiting for it.
pub(crate) fn refuse_writes(cx: &mut Context<'_, impl Host>, why: &str) {
    retract_unstored(cx, why);
    cx.host.withdraw_acknowledgements();
    cx.host.release_replies(None);
    cx.state.aof.refusal = Some(why.to_owned());
}

pub(crate) fn retract_unstored(cx: &mut Context<'_, impl Host>, why: &str) {
    let error = format!("{}. The write was applied, but may not survive a restart.", misconf(why));
    cx.host.retract_replies(cx.state.aof.stored, cx.state.aof.handed, &error);
}
