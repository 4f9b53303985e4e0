//! Where each life cycle stands, and what the rest of the server may ask about that.

mod append_only;
mod info;
mod loading;
mod saves;
mod snapshot;

use ochre_commands::{Error, Result};
use ochre_config::Config;

pub use self::append_only::AppendOnly;
pub(crate) use self::append_only::{Meanwhile, Phase, Rewrite, misconf};
pub(crate) use self::loading::{LastLoad, Loading};
use self::saves::{Saves, WRITES_STOPPED};
pub use self::snapshot::SNAPSHOT_PURPOSES;
pub(crate) use self::snapshot::{Purpose, Snapshot};

#[derive(Default)]
pub struct Persistence {
    pub aof: AppendOnly,
    pub(crate) loading: Option<Loading>,
    /// The data has been dropped to make room for a primary's.
    pub(crate) awaits_sync: bool,
    pub(crate) last_load: LastLoad,
    /// The keyspace has one cursor, so saves, rewrites and syncs take turns.
    pub(crate) snapshot: Option<Snapshot>,
    pub(crate) snapshots_started: u64,
    pub(crate) saves: Saves,
}

impl Persistence {
    #[inline]
    pub fn is_loading(&self) -> bool {
        self.loading.is_some() | self.awaits_sync
    }

    /// Until [`crate::switch::data_replaced`], it counts as loading, and nothing is saved.
    pub fn await_sync(&mut self) {
        self.awaits_sync = true;
    }

    pub fn is_awaiting_sync(&self) -> bool {
        self.awaits_sync
    }

    pub fn can_snapshot(&self) -> bool {
        self.snapshot.is_none() && !self.is_loading()
    }

    pub fn is_saving(&self) -> bool {
        self.snapshot.as_ref().is_some_and(|snapshot| snapshot.purpose.is_save())
    }

    pub fn snapshot_purpose(&self) -> Option<&'static str> {
        self.snapshot.as_ref().map(|snapshot| snapshot.purpose.name())
    }

    /// Refuses writes while they cannot be kept.
    #[inline]
    pub fn check_writable(&self, config: &Config) -> Result {
        if self.saves.stops_writes(config) {
            return Err(Error::coded(WRITES_STOPPED));
        }
        self.aof.refusal.as_ref().map_or(Ok(()), |why| Err(Error::coded(misconf(why))))
    }

    /// Bytes on their way to disk or to a replica, with displaced values at their whole size.
    pub fn buffered(&self) -> usize {
        self.snapshot.as_ref().map_or(0, |snapshot| snapshot.job.retained()) + self.unwritten_log()
    }

    #[inline]
    pub fn unwritten_log(&self) -> usize {
        self.aof.unwritten() as usize
    }

    /// In Unix seconds.
    pub fn last_save_time(&self) -> u64 {
        self.saves.last_time
    }

    pub fn reset_stats(&mut self) {
        (self.saves.count, self.aof.rewrites.count) = (0, 0);
    }
}
