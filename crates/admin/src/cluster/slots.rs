//! Sets of slots.

use std::fmt;
use std::ops::Range;

use ochre_protocol::Slot;

/// Kept as runs that are in order and do not touch, so that equal sets compare equal.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Slots(Vec<Range<u16>>);

impl Slots {
    /// Both ends are included.
    pub(super) fn from_runs(runs: impl IntoIterator<Item = (Slot, Slot)>) -> Self {
        let mut runs = Vec::from_iter(runs.into_iter().filter(|(first, last)| first <= last));
        runs.sort();
        let mut merged: Vec<Range<u16>> = Vec::new();
        for (first, last) in runs {
            let run = first.number()..last.number() + 1;
            match merged.last_mut() {
                Some(before) if run.start <= before.end => before.end = before.end.max(run.end),
                _ => merged.push(run),
            }
        }
        Self(merged)
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = (Slot, Slot)> {
        self.0.iter().filter_map(|run| Slot::new(run.start).zip(Slot::new(run.end - 1)))
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = Slot> {
        self.0.iter().cloned().flatten().filter_map(Slot::new)
    }

    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|run| run.len()).sum()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn contains(&self, slot: Slot) -> bool {
        let place = self.0.partition_point(|run| run.end <= slot.number());
        self.0.get(place).is_some_and(|run| run.contains(&slot.number()))
    }

    pub(super) fn without(&self, other: &Self) -> Self {
        self.iter().filter(|slot| !other.contains(*slot)).collect()
    }

    pub(super) fn complement(&self) -> Self {
        Slot::all().filter(|slot| !self.contains(*slot)).collect()
    }
}

impl FromIterator<Slot> for Slots {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        Self::from_runs(slots.into_iter().map(|slot| (slot, slot)))
    }
}

/// Shows only the first few runs.
impl fmt::Display for Slots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_RUNS: usize = 4;
        for (place, (first, last)) in self.runs().take(MOST_RUNS).enumerate() {
            write!(f, "{}{first}", if place == 0 { "" } else { " " })?;
            if first != last {
                write!(f, "-{last}")?;
            }
        }
        if self.0.len() > MOST_RUNS { f.write_str(" ...") } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_are_merged_and_complemented() {
        let slot = |number| Slot::new(number).unwrap();
        let runs = [(16_383, 16_383), (3, 9), (0, 2), (4, 5), (20, 30)];
        let slots = Slots::from_runs(runs.map(|(first, last)| (slot(first), slot(last))));
        assert_eq!((slots.to_string(), slots.len()), ("0-9 20-30 16383".into(), 22));
        assert_eq!(slots.complement().to_string(), "10-19 31-16382");
        assert_eq!(slots.iter().rev().collect::<Slots>(), slots);
        assert_eq!(Slots::from_iter([0, 2, 4, 6, 8].map(slot)).to_string(), "0 2 4 6 ...");
    }
}
