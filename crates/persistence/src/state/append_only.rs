//! The state of the append-only file and of its rewrites.

use std::time::Duration;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_system::{Clock, Moment, Receiver};

use crate::aof::{BaseFormat, RewriteId, Status, Writer};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Off,
    /// The files do not hold this dataset until a rewrite has succeeded.
    Starting(Meanwhile),
    On,
}

/// What becomes of writes while the file cannot keep them yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Meanwhile {
    /// They are as safe as they were before the file was asked for.
    Accepted,
    /// They run, but a restart would take the data back to before it was replaced.
    AtRisk,
    /// They wait for the rewrite, and are refused once one has failed.
    Held,
}

#[derive(Default)]
pub struct AppendOnly {
    pub(crate) phase: Phase,
    /// Also there during a rewrite that was asked for while the file is off.
    pub(crate) writer: Option<Writer>,
    pub(crate) status: Status,
    /// The end of the last chunk that the writer was given.
    pub(crate) handed: LogOffset,
    /// How far replies may go by `appendfsync`, and how far the log has been synced.
    pub(crate) stored: LogOffset,
    pub(crate) synced: LogOffset,
    /// Why writes are refused.
    pub(crate) refusal: Option<String>,
    pub(crate) rewrites: Rewrites,
    /// The second of the last timestamp in the present increment.
    pub(crate) stamped: Option<u64>,
}

impl AppendOnly {
    /// How far the log would survive a power cut, if there is a file that holds it.
    #[inline]
    pub fn synced(&self) -> Option<LogOffset> {
        (self.phase == Phase::On).then_some(self.synced)
    }

    /// Whether a restart would lose writes that the file is relied on for.
    pub fn is_behind(&self) -> bool {
        self.refusal.is_some()
            || matches!(self.phase, Phase::Starting(Meanwhile::AtRisk | Meanwhile::Held))
    }

    /// Whether the disk has failed, so that writes are refused.
    pub fn is_failing(&self) -> bool {
        self.refusal.is_some()
    }

    /// Passes the file's share of the log to the writer, up to the last whole unit.
    #[inline]
    pub(crate) fn take_log(&mut self, db: &mut Dataset, config: &Config, clock: &Clock) {
        for (bytes, end) in db.log.take_for_file() {
            let Some(writer) = &self.writer else { continue };
            if config.aof_timestamp_enabled {
                let second = clock.since_epoch().as_secs();
                if self.stamped.replace(second) != Some(second) {
                    writer.append(format!("#TS:{second}\r\n").into(), self.handed.0);
                }
            }
            writer.append(bytes, end.0);
            self.handed = end;
        }
    }

    /// Closes once the writer has dealt with all that is in the log now.
    pub fn receipt(
        &mut self,
        db: &mut Dataset,
        config: &Config,
        clock: &Clock,
    ) -> Option<Receiver<()>> {
        self.take_log(db, config, clock);
        self.writer.as_ref().map(Writer::receipt)
    }

    /// Bytes that wait for the writer.
    #[inline]
    pub(crate) fn unwritten(&self) -> u64 {
        let is_fed = self.phase == Phase::On || self.rewrites.is_running();
        let written = self.status.written.max(self.rewrites.cut.0);
        if is_fed { self.handed.0.saturating_sub(written) } else { 0 }
    }
}

pub(crate) fn misconf(why: &str) -> String {
    format!("MISCONF Errors writing to the AOF file: {why}")
}

#[derive(Default)]
pub(crate) struct Rewrites {
    pub(crate) running: Option<Rewrite>,
    pub(crate) scheduled: bool,
    /// Where the log was at the last cut.
    pub(crate) cut: LogOffset,
    /// The end of the wait that follows a failure.
    pub(crate) retry_at: Option<Moment>,
    /// Why the last one failed, and how many have failed in a row.
    pub(crate) failure: Option<String>,
    pub(crate) failures: u32,
    pub(crate) last_duration: Option<Duration>,
    pub(crate) count: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Rewrite {
    pub(crate) id: RewriteId,
    pub(crate) format: BaseFormat,
    pub(crate) started: Moment,
}

impl Rewrites {
    pub(crate) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub(crate) fn is_waiting(&self, now: Moment) -> bool {
        self.retry_at.is_some_and(|due| now < due)
    }
}
