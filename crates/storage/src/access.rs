//! What an entry remembers of its use, for eviction: 28 bits, read as the policy in force says.

use crate::time::UnixMillis;

pub(crate) const BITS: u32 = 28;
const MASK: u32 = (1 << BITS) - 1;
/// Recency is kept in ticks of this many milliseconds, which wrap after 198 days.
const TICK: i64 = 64;
const MAX_IDLE: u32 = MASK - (3_600_000 / TICK) as u32;
const MINUTE_MASK: u32 = MASK >> 8;
/// A new key starts above zero, so that it has time to be used before it is evicted.
const INITIAL_FREQUENCY: u8 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access(pub(crate) u32);

/// How use is recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tracking {
    /// The time of the last use.
    #[default]
    Recency,
    /// A logarithmic count of uses in the low 8 bits, and the minute of the last one above them.
    Frequency { log_factor: u32, decay_minutes: u32 },
}

fn minute(now: UnixMillis) -> u32 {
    (now.0 / 60_000) as u32 & MINUTE_MASK
}

impl Access {
    /// The record of a key last used `idle_millis` ago.
    #[inline]
    pub fn idle_for(idle_millis: u64, now: UnixMillis) -> Self {
        let ticks = (idle_millis / TICK as u64).min((MAX_IDLE - MAX_IDLE / 16).into()) as u32;
        Self((now.0.div_euclid(TICK) as u32).wrapping_sub(ticks) & MASK)
    }

    pub fn with_frequency(frequency: u8, now: UnixMillis) -> Self {
        Self(minute(now) << 8 | u32::from(frequency))
    }

    pub fn idle_millis(self, now: UnixMillis) -> u64 {
        let ticks = Self::idle_for(0, now).0.wrapping_sub(self.0) & MASK;
        // A use that seems to lie a little in the future shows that the clock was set back.
        if ticks > MAX_IDLE { 0 } else { u64::from(ticks) * TICK as u64 }
    }

    /// The count, less one for each `decay_minutes` since the last use.
    pub fn frequency(self, decay_minutes: u32, now: UnixMillis) -> u8 {
        let minutes = minute(now).wrapping_sub(self.0 >> 8) & MINUTE_MASK;
        let decay = minutes.checked_div(decay_minutes).unwrap_or(0);
        (self.0 & 0xff).saturating_sub(decay) as u8
    }
}

impl Tracking {
    /// The record of a new key.
    #[inline]
    pub fn first(self, now: UnixMillis) -> Access {
        match self {
            Self::Recency => Access::idle_for(0, now),
            Self::Frequency { .. } => Access::with_frequency(INITIAL_FREQUENCY, now),
        }
    }

    /// The record after one more use.
    #[inline]
    pub fn next(self, access: Access, now: UnixMillis) -> Access {
        match self {
            Self::Recency => Access::idle_for(0, now),
            Self::Frequency { log_factor, decay_minutes } => {
                let frequency = access.frequency(decay_minutes, now);
                let odds =
                    u64::from(frequency.saturating_sub(INITIAL_FREQUENCY)) * u64::from(log_factor);
                let rises = fastrand::u64(..=odds) == 0;
                Access::with_frequency(frequency.saturating_add(rises.into()), now)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_time_survives_the_wrap_of_the_clock() {
        let wrap = TICK << BITS;
        let access = Tracking::Recency.first(UnixMillis(wrap - 10 * TICK));
        assert_eq!(access.idle_millis(UnixMillis(wrap + 10 * TICK)), 20 * TICK as u64);
    }

    #[test]
    fn frequency_rises_with_use_and_decays_with_time() {
        let (tracking, now) =
            (Tracking::Frequency { log_factor: 0, decay_minutes: 2 }, UnixMillis(0));
        let access = (0..10).fold(tracking.first(now), |access, _| tracking.next(access, now));
        assert_eq!(access.frequency(2, now), 15);
        assert_eq!(access.frequency(2, UnixMillis(7 * 60_000)), 12);
        assert_eq!(access.frequency(0, UnixMillis(7 * 60_000)), 15);
    }
}
