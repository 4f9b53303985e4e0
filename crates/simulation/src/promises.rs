//! The writes that a node has shown to clients, and which of them its files must therefore hold.

use std::time::Duration;

use ochre_config::{AppendFsync, Config};
use ochre_disk::Survivors;

use crate::journal::WriteId;
use crate::scheduler::{self, Time};

/// What `everysec` may lose: a second, the time of two syncs, and some to spare.
const EVERYSEC_LOSS: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Ending {
    Shutdown,
    Crash,
    PowerCut(Survivors),
}

#[derive(Default)]
pub(crate) struct Promises {
    shown: Vec<(WriteId, Time)>,
    /// The machine's count when they were shown. A full sync replaces the data, and so voids them.
    full_syncs: u64,
}

impl Promises {
    pub(crate) fn follow_full_syncs(&mut self, full_syncs: u64) -> &mut Self {
        if full_syncs != self.full_syncs {
            *self = Self { shown: Vec::new(), full_syncs };
        }
        self
    }

    pub(crate) fn add(&mut self, write: WriteId) {
        self.shown.push((write, scheduler::now()));
    }

    /// The writes that must outlast `ending`. The node has run on a sound disk since `calm_since`.
    pub(crate) fn owed(&self, ending: Ending, config: &Config, calm_since: Time) -> Vec<WriteId> {
        let synced = scheduler::now().saturating_sub(EVERYSEC_LOSS);
        let shown_before = match (ending, config.appendfsync) {
            (Ending::Shutdown, _) => Time::MAX,
            _ if !config.appendonly => Time::ZERO,
            (Ending::Crash, _) | (_, AppendFsync::Always) => Time::MAX,
            (_, AppendFsync::Everysec) if calm_since < synced => synced,
            _ => Time::ZERO,
        };
        self.shown.iter().filter(|(_, at)| *at < shown_before).map(|(write, _)| *write).collect()
    }

    pub(crate) fn keep_only(&mut self, owed: &[WriteId]) {
        // They are in order of time, so those that are owed come first.
        self.shown.truncate(owed.len());
    }
}
