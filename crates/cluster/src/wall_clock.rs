//! The place of an instant on the wall clock.

use ochre_time::Time;

/// Gossip and listings give Unix times. No timeout is measured with them, so a step of the wall
/// clock fails no node.
#[derive(Clone, Copy)]
pub(crate) struct WallClock {
    pub(crate) now: Time,
    pub(crate) unix_millis: u64,
}

impl WallClock {
    /// 0 stands for never.
    pub(crate) fn unix_millis_at(self, time: Option<Time>) -> u64 {
        time.map_or(0, |time| self.unix_millis.saturating_sub(self.now.0.saturating_sub(time.0)))
    }

    /// `None` if that lies ahead, or before the monotonic clock began.
    pub(crate) fn time_at(self, unix_millis: u64) -> Option<Time> {
        self.now.0.checked_sub(self.unix_millis.checked_sub(unix_millis)?).map(Time)
    }
}
