//! The grid that turns a point into a score.
//!
//! At level `n` the map has 2ⁿ columns and 2ⁿ rows. A cell's number is its column and row with their
//! bits interleaved, so the cells inside a coarser one have consecutive numbers. A point's score is
//! the number of its cell at level 26: 52 bits, which a double holds exactly.

use std::ops::{Bound, RangeInclusive};

use ochre_storage::sorted_set::Score;

use super::point::{LATITUDES, LONGITUDES, Point};

pub(super) const FINEST_LEVEL: u32 = 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    column: u32,
    row: u32,
    level: u32,
}

impl Cell {
    pub(super) fn containing(point: Point, level: u32) -> Self {
        Self {
            column: stripe(point.longitude, LONGITUDES, level),
            row: stripe(point.latitude, LATITUDES, level),
            level,
        }
    }

    /// The cell that many steps east and north, wrapping around at the edges of the map.
    pub(super) fn shifted(self, east: i32, north: i32) -> Self {
        let shift = |index: u32, by: i32| {
            if by == 0 { index } else { index.wrapping_add_signed(by) % (1 << self.level) }
        };
        Self { column: shift(self.column, east), row: shift(self.row, north), level: self.level }
    }

    pub(super) fn south_west(self) -> Point {
        self.corner(0.0)
    }

    pub(super) fn north_east(self) -> Point {
        self.corner(1.0)
    }

    /// The scores of the points in this cell.
    pub(super) fn scores(self) -> (Bound<Score>, Bound<Score>) {
        let first_score = |number: u64| Score::from(number << (2 * (FINEST_LEVEL - self.level)));
        (
            Bound::Included(first_score(self.number())),
            Bound::Excluded(first_score(self.number() + 1)),
        )
    }

    fn number(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }

    fn corner(self, offset: f64) -> Point {
        let edge = |index: u32, axis: RangeInclusive<f64>| {
            axis.start()
                + (f64::from(index) + offset) / f64::from(1 << self.level)
                    * (axis.end() - axis.start())
        };
        Point { longitude: edge(self.column, LONGITUDES), latitude: edge(self.row, LATITUDES) }
    }
}

impl Point {
    pub(super) fn to_score(self) -> Score {
        Cell::containing(self, FINEST_LEVEL).number().into()
    }

    /// The middle of the score's cell. ZADD can store any score, so every score gives some point.
    pub(super) fn from_score(score: Score) -> Self {
        let number = if score.get() < 0.0 {
            (score.get() as i64).cast_unsigned()
        } else {
            score.get() as u64
        };
        let cell = Cell { column: gather(number >> 1), row: gather(number), level: FINEST_LEVEL };
        let (low, high) = (cell.south_west(), cell.north_east());
        Self {
            longitude: ((low.longitude + high.longitude) / 2.0).min(*LONGITUDES.end()),
            latitude: ((low.latitude + high.latitude) / 2.0).min(*LATITUDES.end()),
        }
    }

    /// The standard geohash, whose rows run from pole to pole. 52 bits fill ten characters, and
    /// Redis adds a zero.
    pub(super) fn geohash(self) -> [u8; 11] {
        const DIGITS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let row = stripe(self.latitude, -90.0..=90.0, FINEST_LEVEL);
        let number = Cell { row, ..Cell::containing(self, FINEST_LEVEL) }.number();
        let mut hash = [b'0'; 11];
        for (index, digit) in hash[..10].iter_mut().enumerate() {
            *digit = DIGITS[(number >> (47 - 5 * index)) as usize % DIGITS.len()];
        }
        hash
    }
}

/// Which column or row holds `degrees`. The very end of the axis is one past the last.
fn stripe(degrees: f64, axis: RangeInclusive<f64>, level: u32) -> u32 {
    ((degrees - axis.start()) / (axis.end() - axis.start()) * f64::from(1 << level)) as u32
}

/// Alternating runs of ones and zeros, `width` bits each, with ones lowest.
const fn alternating(width: u32) -> u64 {
    u64::MAX / ((1 << width) + 1)
}

/// Moves bit `n` to bit `2n`.
fn spread(bits: u32) -> u64 {
    [16, 8, 4, 2, 1]
        .into_iter()
        .fold(bits.into(), |bits, width| (bits | bits << width) & alternating(width))
}

/// Moves bit `2n` to bit `n`, and drops the odd bits.
fn gather(bits: u64) -> u32 {
    let even = bits & alternating(1);
    [1, 2, 4, 8, 16]
        .into_iter()
        .fold(even, |bits, width| (bits | bits >> width) & alternating(2 * width)) as u32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_score_keeps_a_point_to_half_a_metre(longitude in LONGITUDES, latitude in LATITUDES) {
            let point = Point { longitude, latitude };
            prop_assert!(Point::from_score(point.to_score()).distance(point) < 0.5);
        }

        #[test]
        fn every_score_is_a_valid_point(score in prop::num::f64::NORMAL | prop::num::f64::NEGATIVE | prop::num::f64::POSITIVE | prop::num::f64::INFINITE) {
            let point = Point::from_score(Score::new(score).unwrap());
            prop_assert_eq!(Point::new(point.longitude, point.latitude), Some(point));
        }
    }
}
