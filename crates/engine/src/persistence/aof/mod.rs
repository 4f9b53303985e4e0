//! The append-only file, as the executor sees it: it passes the log to the writer's thread, and
//! turns what that reports into released replies or refused writes.

mod info;
mod load;
mod rewrite;
mod source;
mod switch;

use std::collections::BTreeSet;

use bytes::Bytes;
use ochre_commands::{Error, Result};
use ochre_config::AppendFsync;
use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_persistence::aof::{Fault, Status, SyncPolicy, Writer};
use ochre_system::Receiver;

pub(super) use self::info::info;
pub(crate) use self::load::reload;
pub(super) use self::load::{Loader, begin_loading, continue_loading};
use self::rewrite::Rewrites;
pub(super) use self::rewrite::draft_ended;
pub(crate) use self::rewrite::rewrite_in_background;
pub(super) use self::switch::{close, found, settle};
pub(crate) use self::switch::{rebuild, reconfigure};
use crate::client::{ClientId, Stage};
use crate::log;
use crate::server::Server;

/// Writers wait while more than this is on its way to the file.
const MAX_UNWRITTEN: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Off,
    /// The files do not hold this dataset until a rewrite has succeeded.
    Starting(Meanwhile),
    On,
}

/// What becomes of writes while the file cannot keep them yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Meanwhile {
    /// They are as safe as they were before the file was asked for.
    Accepted,
    /// They run, but a restart would take the data back to before it was replaced.
    AtRisk,
    /// They wait for the rewrite, and are refused once one has failed.
    Held,
}

#[derive(Default)]
pub(crate) struct AppendOnly {
    phase: Phase,
    /// Also there during a rewrite that was asked for while the file is off.
    writer: Option<Writer>,
    status: Status,
    /// The end of the last chunk that the writer was given.
    handed: LogOffset,
    /// How far replies may go by `appendfsync`, and how far the log has been synced.
    stored: LogOffset,
    synced: LogOffset,
    /// Why writes are refused.
    refusal: Option<String>,
    rewrites: Rewrites,
    /// The second of the last timestamp in the present increment.
    stamped: Option<u64>,
    /// Clients in WAITAOF, and some that were.
    waiters: BTreeSet<ClientId>,
}

impl AppendOnly {
    /// How far the log would survive a power cut, if there is a file that holds it.
    pub(crate) fn synced(&self) -> Option<LogOffset> {
        (self.phase == Phase::On).then_some(self.synced)
    }

    /// Whether a restart would lose writes that the file is relied on for.
    pub(crate) fn is_behind(&self) -> bool {
        self.refusal.is_some()
            || matches!(self.phase, Phase::Starting(Meanwhile::AtRisk | Meanwhile::Held))
    }

    /// Has a blocked client's command run again when [`Self::synced`] changes.
    pub(crate) fn retry_on_sync(&mut self, client: ClientId) {
        self.waiters.insert(client);
    }

    /// Whether the disk has failed, so that writes are refused.
    pub(crate) fn is_failing(&self) -> bool {
        self.refusal.is_some()
    }

    /// Disconnects once the writer has dealt with all that it has been given so far.
    pub(crate) fn receipt(&self) -> Option<Receiver<()>> {
        self.writer.as_ref().map(Writer::receipt)
    }

    #[inline]
    pub(super) fn check_writable(&self) -> Result {
        self.refusal.as_ref().map_or(Ok(()), |why| Err(Error::coded(misconf(why))))
    }

    /// Bytes that wait for the writer.
    pub(super) fn unwritten(&self) -> u64 {
        let is_fed = self.phase == Phase::On || self.rewrites.is_running();
        let written = self.status.written.max(self.rewrites.cut.0);
        if is_fed { self.handed.0.saturating_sub(written) } else { 0 }
    }

    pub(super) fn reset_stats(&mut self) {
        self.rewrites.count = 0;
    }
}

fn misconf(why: &str) -> String {
    format!("MISCONF Errors writing to the AOF file: {why}")
}

fn sync_policy(server: &Server) -> SyncPolicy {
    match server.config.appendfsync {
        _ if server.config.no_appendfsync_on_rewrite && server.persistence.snapshot.is_some() => {
            SyncPolicy::Never
        }
        AppendFsync::Always => SyncPolicy::Always,
        AppendFsync::Everysec => SyncPolicy::EverySecond,
        AppendFsync::No => SyncPolicy::Never,
    }
}

/// Takes whole units of the log, the last of which ends at `end`.
pub(crate) fn append(bytes: Bytes, end: LogOffset, server: &mut Server) {
    let aof = &mut server.persistence.aof;
    let Some(writer) = &aof.writer else { return };
    if server.config.aof_timestamp_enabled {
        let second = server.clock.since_epoch().as_secs();
        if aof.stamped.replace(second) != Some(second) {
            writer.append(format!("#TS:{second}\r\n").into(), aof.handed.0);
        }
    }
    writer.append(bytes, end.0);
    aof.handed = end;
}

/// Lets the replies go whose writes the file now has. The log must have been handed out.
#[inline]
pub(super) fn follow_writer(db: &Dataset, server: &mut Server) {
    let policy = sync_policy(server);
    let aof = &mut server.persistence.aof;
    let Some(writer) = &mut aof.writer else { return };
    writer.set_policy(policy);
    aof.status = writer.status();
    if aof.phase != Phase::On {
        return;
    }
    // What the log has had since the last chunk was for other consumers.
    let position = |at| if at >= aof.handed.0 { db.log.offset() } else { LogOffset(at) };
    let (written, synced) = (position(aof.status.written), position(aof.status.synced));
    aof.stored = if policy == SyncPolicy::Always { synced } else { written };
    if aof.refusal.is_none() {
        server.clients.gate.set_reached(Stage::Stored, Some(aof.stored));
    }
    if synced > aof.synced {
        aof.synced = synced;
        wake_waiters(server);
    }
}

fn wake_waiters(server: &mut Server) {
    for client in std::mem::take(&mut server.persistence.aof.waiters) {
        server.blocking.retry(client);
    }
}

/// Runs between turns, when every reply so far is in the gate or has left.
pub(super) fn run_slice(db: &mut Dataset, server: &mut Server) {
    if server.persistence.aof.writer.is_none() && !server.persistence.aof.rewrites.scheduled {
        return;
    }
    log::hand_out(db, server);
    follow_writer(db, server);
    rewrite::advance(db, server);
    if server.persistence.aof.phase == Phase::On {
        follow_fault(db, server);
    }
    hold_writes_if_needed(server);
}

fn hold_writes_if_needed(server: &mut Server) {
    let aof = &server.persistence.aof;
    let waits = aof.phase == Phase::Starting(Meanwhile::Held) || aof.unwritten() > MAX_UNWRITTEN;
    let holds = waits && aof.refusal.is_none();
    server.pause.hold_writes("append-only file", holds, &mut server.clients);
}

fn follow_fault(db: &mut Dataset, server: &mut Server) {
    let aof = &mut server.persistence.aof;
    match aof.status.fault.clone() {
        None if aof.refusal.take().is_some() => {
            tracing::warn!("The AOF can be written again, and writes are accepted");
            follow_writer(db, server);
        }
        Some(Fault::Write(why)) if aof.refusal.is_none() => {
            tracing::error!(
                "Cannot write to the AOF, and refusing writes until that works: {why}. Free some \
                 space or mend the disk; no restart is needed."
            );
            refuse_writes(&why, server);
        }
        Some(Fault::Sync(why)) => {
            tracing::error!(
                "Cannot sync the AOF, and refusing writes until it is rewritten: {why}"
            );
            refuse_writes(&why, server);
            switch::start_afresh(Meanwhile::Held, db, server);
        }
        None | Some(Fault::Write(_)) => {}
    }
}

/// Writes that wait for the file get an error, and reads stop waiting for it.
fn refuse_writes(why: &str, server: &mut Server) {
    retract_unstored(why, server);
    server.replication.withdraw_acknowledgements(&mut server.clients);
    server.clients.gate.set_reached(Stage::Stored, None);
    server.persistence.aof.refusal = Some(why.to_owned());
}

fn retract_unstored(why: &str, server: &mut Server) {
    let error = format!("{}. The write was applied, but may not survive a restart.", misconf(why));
    let aof = &server.persistence.aof;
    server.clients.gate.retract(aof.stored, aof.handed, &error);
}

/// Runs `hz` times a second.
pub(super) fn tick(server: &mut Server) {
    server.persistence.aof.waiters.retain(|client| server.clients.contains(*client));
    rewrite::schedule_if_grown(server);
}
