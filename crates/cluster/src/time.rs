//! Instants, and their place on the wall clock.

use std::ops::{Add, Sub};
use std::time::Duration;

/// Milliseconds on a monotonic clock, from any origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub u64);

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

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
