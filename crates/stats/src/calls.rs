//! How often one command has run, and for how long.

use hdrhistogram::Histogram;

/// The histogram tells times apart up to a second, and counts longer ones as that.
const LONGEST_NANOS: u64 = 1_000_000_000;
const SIGNIFICANT_DIGITS: u8 = 2;
/// What those digits come to.
const STEPS_PER_DOUBLING: u64 = 128;

#[derive(Default)]
pub struct Calls {
    pub count: u64,
    pub nanos: u64,
    pub failed: u64,
    /// Refused before they ran.
    pub rejected: u64,
    /// About 24 KB, so only commands that are used have one.
    histogram: Option<Box<Histogram<u64>>>,
}

impl Calls {
    #[inline]
    pub(crate) fn count(&mut self, nanos: u64, failed: bool) {
        self.count += 1;
        self.nanos += nanos;
        self.failed += u64::from(failed);
    }

    #[inline]
    pub(crate) fn track_latency(&mut self, nanos: u64) {
        self.histogram.get_or_insert_with(new_histogram).saturating_record(nanos);
    }

    /// The number of calls that were made with `latency-tracking` on.
    pub fn tracked(&self) -> u64 {
        self.histogram.as_ref().map_or(0, |histogram| histogram.len())
    }

    pub fn percentile_nanos(&self, percentile: f64) -> u64 {
        self.histogram.as_ref().map_or(0, |histogram| histogram.value_at_percentile(percentile))
    }

    /// Bounds in microseconds that double, each with the number of calls that took no longer. A
    /// bound that adds no call is left out.
    pub fn cumulative_counts(&self) -> Vec<(u64, u64)> {
        let counts = self.counts_within(doubling_bounds());
        let mut counts: Vec<_> = counts.map(|(bound, count)| (bound / 1000, count)).collect();
        counts.dedup_by_key(|(_, count)| *count);
        counts.retain(|(_, count)| *count > 0);
        counts
    }

    /// Each of the rising `bounds`, in nanoseconds, with the number of calls that took no longer.
    pub(crate) fn counts_within(
        &self,
        bounds: impl Iterator<Item = u64>,
    ) -> impl Iterator<Item = (u64, u64)> {
        bounds.scan((0, 0), |(from, count), bound| {
            if let Some(histogram) = &self.histogram {
                *count += histogram.count_between(*from, bound);
                *from = histogram.next_non_equivalent(bound);
            }
            Some((bound, *count))
        })
    }
}

/// Those of LATENCY HISTOGRAM: the last nanosecond of the step that each power of two begins.
pub(crate) fn doubling_bounds() -> impl Iterator<Item = u64> {
    (10..=LONGEST_NANOS.ilog2() + 1).map(|bits| (1 << bits) + (1 << bits) / STEPS_PER_DOUBLING - 1)
}

#[cold]
fn new_histogram() -> Box<Histogram<u64>> {
    Box::new(
        Histogram::new_with_max(LONGEST_NANOS, SIGNIFICANT_DIGITS).expect("the bounds are valid"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_time_lands_in_a_bucket() {
        let mut calls = Calls::default();
        [0, 900, 20_000, 30_000, u64::MAX].into_iter().for_each(|nanos| calls.track_latency(nanos));
        assert_eq!(calls.cumulative_counts(), [(1, 2), (33, 4), (1_082_130, 5)]);
        assert!((20_000..20_200).contains(&calls.percentile_nanos(50.0)));
    }
}
