//! Deletes expired keys that nobody reads, in slices between commands.

use std::time::Duration;

use ochre_config::Config;
use ochre_dataset::{Dataset, Expired};
use ochre_system::{Clock, Moment};

/// The length of a slice at `active-expire-effort` 1. A pause follows each, so that a mass expiry
/// takes no more than about a quarter of the executor's time.
const SLICE: Duration = Duration::from_micros(300);
const PAUSE: Duration = Duration::from_micros(700);
/// At effort 1, slices go on within a tick while this share of the keys examined had expired.
const WORTHWHILE_PERCENT: usize = 10;

#[derive(Default)]
pub(crate) struct ActiveExpiry {
    /// DEBUG SET-ACTIVE-EXPIRE 0.
    pub(crate) disabled: bool,
    pub(crate) time_spent: Duration,
    next_slice: Option<Moment>,
}

impl ActiveExpiry {
    pub(crate) fn start_round(&mut self, now: Moment) {
        self.next_slice = Some(now);
    }

    pub(crate) fn next_slice(&self) -> Option<Moment> {
        self.next_slice
    }

    /// Runs the slice that is due, unless keys may not expire just now. Returns how long it took.
    #[inline]
    pub(crate) fn run_slice(
        &mut self,
        db: &mut Dataset,
        config: &Config,
        clock: &mut Clock,
        is_loading: bool,
    ) -> Option<Duration> {
        let started = clock.now();
        self.next_slice.take_if(|due| *due <= started)?;
        if self.disabled || is_loading || db.view.expired != Expired::Delete {
            return None;
        }
        let effort = config.active_expire_effort;
        let (mut examined, mut deleted) = (0, 0);
        while let Some(step) = db.expire_some() {
            (examined, deleted) = (examined + step.0, deleted + step.1);
            if clock.tick() - started >= SLICE + SLICE * (effort - 1) / 4 {
                let worthwhile =
                    deleted * 100 >= examined * (WORTHWHILE_PERCENT + 1 - effort as usize);
                self.next_slice = worthwhile.then(|| clock.now() + PAUSE);
                break;
            }
        }
        let spent = clock.now() - started;
        self.time_spent += spent;
        Some(spent)
    }
}
