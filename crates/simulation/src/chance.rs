//! Seeded choices.

use std::ops::Range;
use std::time::Duration;

pub(crate) fn one_in(count: u32) -> bool {
    fastrand::u32(..count) == 0
}

pub(crate) fn pick<T>(choices: &[T]) -> &T {
    &choices[fastrand::usize(..choices.len())]
}

pub(crate) fn millis(range: Range<u64>) -> Duration {
    micros(range.start * 1000..range.end * 1000)
}

pub(crate) fn micros(range: Range<u64>) -> Duration {
    Duration::from_micros(fastrand::u64(range))
}
