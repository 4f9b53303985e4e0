//! A set of slots, as the bitmap that the bus carries.

use std::fmt;
use std::ops::{BitAnd, BitOrAssign, Sub, SubAssign};

use ochre_protocol::Slot;

const WORDS: usize = Slot::COUNT / 64;

#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet(Box<[u64; WORDS]>);

impl Default for SlotSet {
    fn default() -> Self {
        Self(Box::new([0; WORDS]))
    }
}

impl SlotSet {
    pub(crate) const BYTES: usize = Slot::COUNT / 8;

    pub(crate) fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let words = bytes.as_chunks().0;
        Self(Box::new(std::array::from_fn(|index| u64::from_le_bytes(words[index]))))
    }

    pub(crate) fn write_bytes(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.0.map(u64::to_le_bytes).as_flattened());
    }

    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.0[slot.index() / 64] >> (slot.index() % 64) & 1 == 1
    }

    /// Returns whether the slot is new to the set.
    pub(crate) fn insert(&mut self, slot: Slot) -> bool {
        let is_new = !self.contains(slot);
        self.0[slot.index() / 64] |= 1 << (slot.index() % 64);
        is_new
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        self.0[slot.index() / 64] &= !(1 << (slot.index() % 64));
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    /// The first index from `start` on that is in the set, or that is not.
    fn seek(&self, start: usize, wanted: bool) -> Option<usize> {
        let flip = if wanted { 0 } else { u64::MAX };
        let mut mask = u64::MAX << (start % 64);
        (start / 64..WORDS).find_map(|index| {
            let word = (self.0[index] ^ flip) & std::mem::replace(&mut mask, u64::MAX);
            (word != 0).then(|| index * 64 + word.trailing_zeros() as usize)
        })
    }

    /// The first and the last slot of each run.
    pub fn ranges(&self) -> impl Iterator<Item = (Slot, Slot)> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let first = self.seek(end, true)?;
            end = self.seek(first, false).unwrap_or(Slot::COUNT);
            Slot::new(first as u16).zip(Slot::new(end as u16 - 1))
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        self.ranges().flat_map(|(first, last)| Self::span(first, last))
    }

    /// The slots from `first` to `last`, both included.
    pub fn span(first: Slot, last: Slot) -> impl Iterator<Item = Slot> {
        (first.number()..=last.number()).filter_map(Slot::new)
    }

    /// Reads what [`fmt::Display`] writes.
    pub fn parse(text: &str) -> Option<Self> {
        let (mut set, slot) = (Self::default(), |word: &str| Slot::new(word.parse().ok()?));
        for run in text.split_ascii_whitespace() {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            Self::span(slot(first)?, slot(last)?).for_each(|slot| _ = set.insert(slot));
        }
        Some(set)
    }

    fn combine(&mut self, other: &Self, operation: impl Fn(u64, u64) -> u64) {
        self.0.iter_mut().zip(&*other.0).for_each(|(own, other)| *own = operation(*own, *other));
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| _ = set.insert(slot));
        set
    }
}

impl BitOrAssign<&SlotSet> for SlotSet {
    fn bitor_assign(&mut self, other: &Self) {
        self.combine(other, |own, other| own | other);
    }
}

impl SubAssign<&SlotSet> for SlotSet {
    fn sub_assign(&mut self, other: &Self) {
        self.combine(other, |own, other| own & !other);
    }
}

impl Sub for &SlotSet {
    type Output = SlotSet;

    fn sub(self, other: Self) -> SlotSet {
        let mut rest = self.clone();
        rest -= other;
        rest
    }
}

impl BitAnd for &SlotSet {
    type Output = SlotSet;

    fn bitand(self, other: Self) -> SlotSet {
        let mut both = self.clone();
        both.combine(other, |own, other| own & other);
        both
    }
}

/// As CLUSTER NODES has it, with a space before each run: ` 0-99 200`.
impl fmt::Display for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.ranges().try_for_each(|(first, last)| {
            if first == last { write!(f, " {first}") } else { write!(f, " {first}-{last}") }
        })
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{self} ]")
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    fn model() -> impl Strategy<Value = BTreeSet<Slot>> {
        let run = (prop_oneof![0..200u16, 16_200..16_384u16], 1..150u16);
        prop::collection::vec(run, 0..5).prop_map(|runs| {
            runs.into_iter().flat_map(|(at, count)| at..at + count).filter_map(Slot::new).collect()
        })
    }

    proptest! {
        #[test]
        fn it_behaves_as_a_set_does(a in model(), b in model()) {
            let [x, y]: [SlotSet; 2] = [&a, &b].map(|set| set.iter().copied().collect());
            prop_assert_eq!((x.len(), x.is_empty()), (a.len(), a.is_empty()));
            prop_assert_eq!((&x - &y).iter().collect::<BTreeSet<_>>(), &a - &b);
            prop_assert_eq!((&x & &y).iter().collect::<BTreeSet<_>>(), &a & &b);
            prop_assert_eq!(SlotSet::parse(&x.to_string()), Some(x.clone()));
            let ranges: Vec<_> = x.ranges().collect();
            prop_assert!(ranges.is_sorted_by(|left, right| left.1.index() + 1 < right.0.index()));
        }
    }
}
