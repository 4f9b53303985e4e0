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
    /// The processor's counter is several times cheaper to read than the system's clock. It drifts,
    /// so it measures only the time since an `anchor`, which is set again on every tick of `hz`.
    System {
        start: Instant,
        counter: quanta::Clock,
        anchor: (u64, Moment),
    },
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
        let source = Source::System {
            counter: quanta::Clock::new(),
            start: Instant::now(),
            anchor: (0, Moment(0)),
        };
        let mut clock = Self { source, now: Moment(0), origin: 0 };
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
        self.now = self.now.max(Moment(match &self.source {
            Source::System { counter, anchor: (count, at), .. } => {
                at.0 + counter.delta_as_nanos(*count, counter.raw())
            }
            Source::Manual(time) => time.0.load(Ordering::Relaxed),
        }));
        self.now
    }

    /// Corrects any drift, and takes up any step that the system's clock has made.
    pub(crate) fn follow_wall_clock(&mut self) {
        if let Source::System { start, counter, anchor } = &mut self.source {
            let before = nanos(start.elapsed());
            let wall = SystemTime::UNIX_EPOCH.elapsed().map_or(0, nanos);
            let after = nanos(start.elapsed());
            *anchor = (counter.raw(), Moment(after));
            // Within the uncertainty of this reading, keep the origin, so that time does not jitter.
            self.origin =
                self.origin.clamp(wall.saturating_sub(after), wall.saturating_sub(before));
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
