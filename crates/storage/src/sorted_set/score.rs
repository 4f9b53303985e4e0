//! Scores, and the order that they give to members.

use std::cmp::Ordering;

/// Any double but NaN. The two zeros are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Score(f64);

impl Score {
    pub const ZERO: Self = Self(0.0);
    #[cfg(test)]
    pub(crate) const ONE: Self = Self(1.0);

    pub fn new(value: f64) -> Option<Self> {
        (!value.is_nan()).then_some(Self(value))
    }

    pub fn get(self) -> f64 {
        self.0
    }

    /// An integer that sorts as the score does. It is below `u64::MAX`, which only a NaN could give.
    pub(super) fn ordinal(self) -> u64 {
        // Adding zero turns -0 into 0.
        let bits = (self.0 + 0.0).to_bits();
        if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
    }
}

/// Rounds to the nearest double.
impl From<u64> for Score {
    fn from(value: u64) -> Self {
        Self(value as f64)
    }
}

impl Eq for Score {}

impl Ord for Score {
    fn cmp(&self, other: &Self) -> Ordering {
        self.ordinal().cmp(&other.ordinal())
    }
}

impl PartialOrd for Score {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// A member with its score. These sort as they do in a set: by score, then by the member's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scored<'a> {
    pub score: Score,
    pub member: &'a [u8],
}
