//! The state of the RDB file, and when the next save is due.

use std::time::Duration;

use ochre_config::Config;
use ochre_system::Moment;

const RETRY_DELAY: Duration = Duration::from_secs(5);

pub(crate) const WRITES_STOPPED: &str = "MISCONF Redis is configured to save RDB snapshots, but \
    it's currently unable to persist to disk. Commands that may modify the data set are disabled, \
    because this instance is configured to report errors during writes if RDB snapshotting fails \
    (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB \
    error.";

#[derive(Default)]
pub(crate) struct Saves {
    /// When the last save succeeded or else the server started, in Unix seconds.
    pub(crate) last_time: u64,
    /// The same for the rules, which must not follow a step of the system's clock.
    pub(crate) last_moment: Moment,
    /// The dataset's count of changes that the file reflects.
    pub(crate) changes: u64,
    /// When a background save failed, unless a save has succeeded since.
    pub(crate) failed_at: Option<Moment>,
    pub(crate) last_duration: Option<Duration>,
    pub(crate) count: u64,
    pub(crate) scheduled: bool,
}

impl Saves {
    #[inline]
    pub(crate) fn stops_writes(&self, config: &Config) -> bool {
        self.failed_at.is_some() && config.stop_writes_on_bgsave_error && !config.save.is_empty()
    }

    pub(crate) fn is_due(&self, changes: u64, now: Moment, config: &Config) -> bool {
        if self.scheduled {
            return true;
        } else if self.failed_at.is_some_and(|failed| now - failed < RETRY_DELAY) {
            return false;
        }
        let (unsaved, elapsed) = (changes - self.changes, now - self.last_moment);
        // While writes are stopped, no rule might ever be met.
        self.stops_writes(config)
            || config
                .save
                .iter()
                .any(|rule| unsaved >= rule.changes && elapsed.as_secs() >= rule.seconds)
    }
}
