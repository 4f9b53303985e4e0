//! The engine's view of time. Reading it is explicit, so a command sees one instant throughout.

use std::ops::{Add, Sub};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use ochre_storage::UnixMillis;

/// Nanoseconds since the engine started. It never goes back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(u64);

fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

impl Moment {
    #[inline]
    pub(crate) fn nanos_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }
}

impl Sub for Moment {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos_since(earlier))
    }
}

/// Time that passes only when it is told to, for tests and simulations.
#[derive(Clone, Default)]
pub struct ManualTime(Arc<AtomicU64>);

impl ManualTime {
    pub fn advance(&self, duration: Duration) {
        self.0.fetch_add(nanos(duration), Ordering::Relaxed);
    }
}

enum Source {
    System(Instant),
    Manual(ManualTime),
}

pub struct Clock {
    source: Source,
    now: Moment,
    /// Nanoseconds from the Unix epoch to `Moment(0)`.
    origin: u64,
}

impl Clock {
    pub fn system() -> Self {
        let mut clock = Self { source: Source::System(Instant::now()), now: Moment(0), origin: 0 };
        clock.follow_wall_clock();
        clock
    }

    /// A clock that starts at `since_epoch` and then follows `time`.
    pub fn manual(since_epoch: Duration, time: ManualTime) -> Self {
        Self { source: Source::Manual(time), now: Moment(0), origin: nanos(since_epoch) }
    }

    /// Reads the time.
    #[inline]
    pub(crate) fn tick(&mut self) -> Moment {
        self.now = Moment(match &self.source {
            Source::System(start) => nanos(start.elapsed()),
            Source::Manual(time) => time.0.load(Ordering::Relaxed),
        });
        self.now
    }

    /// Takes up any step that the system's clock has made.
    pub(crate) fn follow_wall_clock(&mut self) {
        if let Source::System(_) = self.source {
            let before = self.tick();
            let wall = SystemTime::UNIX_EPOCH.elapsed().map_or(0, nanos);
            let after = self.tick();
            // Within the uncertainty of this reading, keep the origin, so that time does not jitter.
            let (earliest, latest) = (wall.saturating_sub(after.0), wall.saturating_sub(before.0));
            self.origin = self.origin.clamp(earliest, latest);
        }
    }

    /// The time of the last [`Self::tick`].
    #[inline]
    pub(crate) fn now(&self) -> Moment {
        self.now
    }

    pub(crate) fn uptime(&self) -> Duration {
        self.now - Moment(0)
    }

    pub(crate) fn since_epoch(&self) -> Duration {
        Duration::from_nanos(self.origin + self.now.0)
    }

    #[inline]
    pub(crate) fn unix_millis(&self) -> UnixMillis {
        UnixMillis(((self.origin + self.now.0) / 1_000_000) as i64)
    }
}
