//! How hard the executor works. This is counted for each turn, never for each command.

use std::time::Duration;

use ochre_system::Moment;

use crate::Histogram;

/// The bounds are 1, 2, 4 and so on up to 4,096, and the last bucket has none.
const DEPTH_BUCKETS: usize = 14;

pub struct ExecutorLoad {
    /// All the time since the start in which it was not waiting for work.
    pub busy: Duration,
    /// For each turn, the events that waited at its start.
    pub queue_depths: Histogram,
}

#[derive(Default)]
pub struct ExecutorStats {
    idle_nanos: u64,
    idle_since: Option<Moment>,
    turns_by_depth: [u64; DEPTH_BUCKETS],
    sum_of_depths: u64,
}

impl ExecutorStats {
    #[inline]
    pub fn rest(&mut self, now: Moment) {
        self.idle_since = Some(now);
    }

    #[inline]
    pub fn resume(&mut self, now: Moment) {
        self.idle_nanos += self.idle_since.take().map_or(0, |since| now.nanos_since(since));
    }

    #[inline]
    pub fn note_queue(&mut self, depth: usize) {
        if depth > 0 {
            let bucket = depth.next_power_of_two().ilog2() as usize;
            self.turns_by_depth[bucket.min(DEPTH_BUCKETS - 1)] += 1;
            self.sum_of_depths += depth as u64;
        }
    }

    pub fn load(&self, now: Moment) -> ExecutorLoad {
        let turns_in = |buckets: usize| self.turns_by_depth[..buckets].iter().sum();
        ExecutorLoad {
            busy: (now - Moment::default()).saturating_sub(Duration::from_nanos(self.idle_nanos)),
            queue_depths: Histogram {
                buckets: (0..DEPTH_BUCKETS - 1).map(|at| (1 << at, turns_in(at + 1))).collect(),
                count: turns_in(DEPTH_BUCKETS),
                sum: self.sum_of_depths,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_rest_is_idle_and_every_turn_has_its_bucket() {
        let at = |millis| Moment::default() + Duration::from_millis(millis);
        let mut stats = ExecutorStats::default();
        stats.rest(at(10));
        stats.resume(at(40));
        // A busy script starts turns inside its own.
        stats.resume(at(70));
        [0, 1, 2, 3, 4, 100_000].into_iter().for_each(|depth| stats.note_queue(depth));
        let ExecutorLoad { busy, queue_depths: depths } = stats.load(at(100));
        assert_eq!(busy, Duration::from_millis(70));
        assert_eq!(depths.buckets[..3], [(1, 1), (2, 2), (4, 4)]);
        assert_eq!((depths.buckets[12], depths.count, depths.sum), ((4096, 4), 5, 100_010));
    }
}
