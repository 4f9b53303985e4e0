//! The state of the load at the start.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ochre_rdb::load::{self, Loaded, Progress};
use ochre_storage::Keyspace;
use ochre_system::{Job, Moment};

const LOG_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) struct Loading {
    pub(crate) path: PathBuf,
    pub(crate) size: u64,
    pub(crate) progress: Arc<Progress>,
    pub(crate) started: Moment,
    next_log: Moment,
    /// `None` if it is the append-only file that loads.
    pub(crate) rdb_job: Option<Job<Result<(Keyspace, Loaded), load::Error>>>,
}

impl Loading {
    pub(crate) fn new(path: PathBuf, size: u64, progress: Arc<Progress>, started: Moment) -> Self {
        Self { path, size, progress, started, next_log: started + LOG_INTERVAL, rdb_job: None }
    }

    pub(crate) fn percent(&self) -> f64 {
        100.0 * self.progress.bytes() as f64 / self.size.max(1) as f64
    }

    pub(crate) fn log_progress(&mut self, now: Moment) {
        if self.next_log <= now {
            self.next_log = now + LOG_INTERVAL;
            tracing::info!("Loaded {:.0}% of {}", self.percent(), self.path.display());
        }
    }
}

#[derive(Default)]
pub(crate) struct LastLoad {
    pub(crate) keys: u64,
    pub(crate) expired_keys: u64,
}
