//! Saving and loading, as the executor sees them.

pub(crate) mod aof;
mod info;
mod load;
pub(crate) mod options;
mod save;
mod shutdown;
mod snapshot;
mod sync;

use ochre_commands::{Error, Result};
use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_system::Moment;

use self::aof::AppendOnly;
pub(crate) use self::info::info;
use self::load::{LastLoad, Loading};
pub(crate) use self::load::{Reload, reload};
use self::save::Saves;
pub(crate) use self::save::{Started, after_flushall, save_in_background, save_now};
pub(crate) use self::shutdown::{shut_down, shut_down_on, take_deferred_signal};
pub use self::snapshot::SNAPSHOT_PURPOSES;
use self::snapshot::{Purpose, Snapshot};
pub(crate) use self::sync::{data_replaced, snapshot_for_replicas};
use crate::event::Signal;
use crate::server::Server;

#[derive(Default)]
pub(crate) struct Persistence {
    pub(crate) aof: AppendOnly,
    loading: Option<Loading>,
    /// The data has been dropped to make room for a primary's.
    awaits_sync: bool,
    last_load: LastLoad,
    /// The keyspace has one cursor, so saves, rewrites and syncs take turns.
    snapshot: Option<Snapshot>,
    snapshots_started: u64,
    saves: Saves,
    /// A signal that came in the middle of a script, whose half-done work must not be saved.
    deferred_signal: Option<Signal>,
}

impl Persistence {
    #[inline]
    pub(crate) fn is_loading(&self) -> bool {
        self.loading.is_some() | self.awaits_sync
    }

    pub(crate) fn is_saving(&self) -> bool {
        self.snapshot.as_ref().is_some_and(|snapshot| snapshot.purpose.is_save())
    }

    pub(crate) fn snapshot_purpose(&self) -> Option<&'static str> {
        self.snapshot.as_ref().map(|snapshot| snapshot.purpose.name())
    }

    /// Refuses writes while they cannot be kept.
    #[inline]
    pub(crate) fn check_writable(&self, config: &Config) -> Result {
        if self.saves.stops_writes(config) {
            return Err(Error::coded(save::WRITES_STOPPED));
        }
        self.aof.check_writable()
    }

    /// Bytes on their way to disk or to a replica, with displaced values at their whole size.
    pub(crate) fn buffered(&self) -> usize {
        self.snapshot.as_ref().map_or(0, |snapshot| snapshot.job.retained()) + self.unwritten_log()
    }

    pub(crate) fn unwritten_log(&self) -> usize {
        self.aof.unwritten() as usize
    }

    /// In Unix seconds.
    pub(crate) fn last_save_time(&self) -> u64 {
        self.saves.last_time
    }

    /// Returns whether a shutdown was waiting.
    pub(crate) fn abort_shutdown(&mut self) -> bool {
        self.deferred_signal.take().is_some()
    }

    pub(crate) fn reset_stats(&mut self) {
        self.saves.count = 0;
        self.aof.reset_stats();
    }
}

/// Starts loading what is on disk.
pub(crate) fn open(db: &mut Dataset, server: &mut Server) -> std::result::Result<(), String> {
    server.persistence.saves.last_time = server.clock.since_epoch().as_secs();
    if server.config.appendonly && aof::begin_loading(db, server)? {
        return Ok(());
    }
    load::begin(db, server)
}

/// Runs `hz` times a second.
pub(crate) fn tick(db: &mut Dataset, server: &mut Server) {
    load::log_progress(server);
    save::start_if_due(db, server);
    aof::tick(server);
}

/// Runs after every turn. Returns when it next has work if nothing wakes it, or a fatal error.
pub(crate) fn run_slice(
    db: &mut Dataset,
    server: &mut Server,
) -> std::result::Result<Option<Moment>, String> {
    load::poll(db, server, std::time::Duration::ZERO)?;
    aof::continue_loading(std::time::Duration::ZERO, db, server)?;
    let has_more = snapshot::advance(db, server);
    aof::run_slice(db, server);
    Ok(has_more.then(|| server.clock.now()))
}

/// Passes a snapshot's outcome to whoever asked for it.
fn snapshot_ended(
    purpose: Purpose,
    outcome: std::io::Result<()>,
    db: &mut Dataset,
    server: &mut Server,
) {
    match purpose {
        Purpose::Save { changes } => save::ended(changes, outcome, server),
        // Replicas learn the outcome through their pipes.
        Purpose::CancelledSave | Purpose::FullSync => {}
        Purpose::Rewrite => aof::draft_ended(outcome, db, server),
    }
}

/// Runs at the end of every turn, before replies leave.
pub(crate) fn before_replies(db: &Dataset, server: &mut Server) {
    aof::follow_writer(db, server);
}
