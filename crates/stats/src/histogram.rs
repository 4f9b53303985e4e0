//! Histograms with fixed bounds, which can be summed over commands and servers.

use crate::calls::{Calls, doubling_bounds};

/// In nanoseconds. They end below a second, where [`Calls`] stops telling times apart.
const ROUND_BOUNDS: [u64; 21] = [
    100,
    250,
    500,
    1_000,
    2_500,
    5_000,
    10_000,
    25_000,
    50_000,
    100_000,
    250_000,
    500_000,
    1_000_000,
    2_500_000,
    5_000_000,
    10_000_000,
    25_000_000,
    50_000_000,
    100_000_000,
    250_000_000,
    500_000_000,
];

pub struct Histogram {
    /// Rising bounds, each with the number of values that were no greater.
    pub buckets: Vec<(u64, u64)>,
    pub count: u64,
    pub sum: u64,
}

impl Histogram {
    /// In microseconds.
    pub fn of(calls: &Calls) -> Self {
        let buckets = calls.counts_within(doubling_bounds()).map(|(to, count)| (to / 1000, count));
        Self { buckets: buckets.collect(), count: calls.tracked(), sum: calls.nanos / 1000 }
    }

    /// In nanoseconds.
    pub fn of_all<'a>(commands: impl Iterator<Item = &'a Calls>) -> Self {
        let mut all = Self { buckets: ROUND_BOUNDS.map(|to| (to, 0)).into(), count: 0, sum: 0 };
        for calls in commands {
            let counts = calls.counts_within(ROUND_BOUNDS.into_iter());
            all.buckets.iter_mut().zip(counts).for_each(|(total, (_, count))| total.1 += count);
            all.count += calls.tracked();
            all.sum += calls.nanos;
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_add_up_and_no_call_counts_twice() {
        let mut commands = [Calls::default(), Calls::default()];
        for (index, nanos) in [(0, 100), (0, 1_000), (1, 1_001), (1, 2_000), (1, 3_000_000_000)] {
            commands[index].count(nanos, false);
            commands[index].track_latency(nanos);
        }
        let all = Histogram::of_all(commands.iter());
        assert_eq!(all.buckets[..5], [(100, 1), (250, 1), (500, 1), (1_000, 3), (2_500, 4)]);
        assert_eq!((all.buckets[20], all.count, all.sum), ((500_000_000, 4), 5, 3_000_004_101));
    }
}
