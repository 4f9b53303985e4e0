//! The executor's view of time. Reading it is explicit, so a command sees one instant throughout.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ochre_storage::UnixMillis;

use crate::services::System;
use crate::time::{Moment, nanos};

/// Time that passes only when it is told to, for tests.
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
    Counter {
        system: System,
        counter: quanta::Clock,
        anchor: (u64, Moment),
    },
    System(System),
    Manual(ManualTime),
}

pub struct Clock {
    source: Source,
    now: Moment,
    /// Nanoseconds from the Unix epoch to [`Moment::START`].
    origin: u64,
}

impl Clock {
    /// For a `system` whose time passes as the processor's does.
    pub fn real(system: System) -> Self {
        let (counter, anchor) = (quanta::Clock::new(), (0, Moment::START));
        Self::of(Source::Counter { system, counter, anchor })
    }

    /// Asks `system` at every tick.
    pub fn following(system: System) -> Self {
        Self::of(Source::System(system))
    }

    /// A clock that starts at `since_epoch` and then follows `time`.
    pub fn manual(since_epoch: Duration, time: ManualTime) -> Self {
        Self { origin: nanos(since_epoch), ..Self::of(Source::Manual(time)) }
    }

    fn of(source: Source) -> Self {
        let mut clock = Self { source, now: Moment::START, origin: 0 };
        clock.follow_wall_clock();
        clock
    }

    /// Reads the time.
    #[inline]
    pub fn tick(&mut self) -> Moment {
        self.now = self.now.max(match &self.source {
            Source::Counter { counter, anchor: (count, at), .. } => {
                Moment(at.0 + counter.delta_as_nanos(*count, counter.raw()))
            }
            Source::System(system) => system.now(),
            Source::Manual(time) => Moment(time.0.load(Ordering::Relaxed)),
        });
        self.now
    }

    /// Corrects any drift, and takes up any step that the system's clock has made.
    pub fn follow_wall_clock(&mut self) {
        let (Source::Counter { system, .. } | Source::System(system)) = &self.source else {
            return;
        };
        let (before, wall, after) = (system.now(), nanos(system.since_epoch()), system.now());
        if let Source::Counter { counter, anchor, .. } = &mut self.source {
            *anchor = (counter.raw(), after);
        }
        // Within the uncertainty of this reading, keep the origin, so that time does not jitter.
        self.origin =
            self.origin.clamp(wall.saturating_sub(after.0), wall.saturating_sub(before.0));
    }

    /// The time of the last [`Self::tick`].
    #[inline]
    pub fn now(&self) -> Moment {
        self.now
    }

    pub fn uptime(&self) -> Duration {
        self.now - Moment::START
    }

    pub fn since_epoch(&self) -> Duration {
        Duration::from_nanos(self.origin + self.now.0)
    }

    #[inline]
    pub fn unix_millis(&self) -> UnixMillis {
        UnixMillis(((self.origin + self.now.0) / 1_000_000) as i64)
    }
}
