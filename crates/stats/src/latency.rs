//! The latency monitor: for each kind of event, the worst delay of each recent second that had one.

use std::collections::{BTreeMap, VecDeque};

const MAX_SAMPLES: usize = 160;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    pub unix_seconds: u64,
    pub millis: u64,
}

/// Never empty.
#[derive(Default)]
pub struct Series {
    /// Oldest first.
    pub samples: VecDeque<Sample>,
    /// Also counts samples that have been dropped.
    pub worst_millis: u64,
}

#[derive(Default)]
pub struct LatencyMonitor(BTreeMap<&'static [u8], Series>);

impl LatencyMonitor {
    pub(crate) fn record(&mut self, event: &'static str, unix_seconds: u64, millis: u64) {
        let Series { samples, worst_millis } = self.0.entry(event.as_bytes()).or_default();
        *worst_millis = millis.max(*worst_millis);
        match samples.back_mut() {
            Some(last) if last.unix_seconds == unix_seconds => {
                last.millis = last.millis.max(millis)
            }
            _ => samples.push_back(Sample { unix_seconds, millis }),
        }
        if samples.len() > MAX_SAMPLES {
            samples.pop_front();
        }
    }

    pub fn get(&self, event: &[u8]) -> Option<&Series> {
        self.0.get(event)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], &Series)> {
        self.0.iter().map(|(event, series)| (*event, series))
    }

    /// Forgets the events that `is_named` picks, and returns how many those were.
    pub fn reset(&mut self, is_named: impl Fn(&[u8]) -> bool) -> usize {
        self.0.extract_if(.., |event, _| is_named(event)).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_keeps_the_worst_of_each_recent_second() {
        let mut monitor = LatencyMonitor::default();
        monitor.record("command", 0, 900);
        for second in 1..=200 {
            [5, 7, 6].into_iter().for_each(|millis| monitor.record("command", second, millis));
        }
        let series = monitor.get(b"command").unwrap();
        assert_eq!((series.samples.len(), series.worst_millis), (MAX_SAMPLES, 900));
        assert_eq!(series.samples[0], Sample { unix_seconds: 41, millis: 7 });
    }
}
