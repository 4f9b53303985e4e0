//! A sorted array of integers, each as wide as the widest needs: one to eight bytes.

use std::cmp::Ordering;
use std::mem;

use crate::list::element::{integer_width, read_integer};

/// A byte that gives the width, then the integers. An empty array allocates nothing.
#[derive(Clone, Default)]
pub(super) struct Integers(Box<[u8]>);

impl Integers {
    /// `sorted` is ascending, without repeats.
    pub(super) fn from_sorted(sorted: &[i64]) -> Self {
        let (Some(&least), Some(&greatest)) = (sorted.first(), sorted.last()) else {
            return Self::default();
        };
        let width = integer_width(least).max(integer_width(greatest));
        let mut bytes = Vec::with_capacity(1 + width * sorted.len());
        bytes.push(width as u8);
        for integer in sorted {
            bytes.extend_from_slice(&integer.to_le_bytes()[..width]);
        }
        Self(bytes.into())
    }

    fn width(&self) -> usize {
        self.0.first().map_or(1, |&width| width.into())
    }

    fn body(&self) -> &[u8] {
        self.0.get(1..).unwrap_or_default()
    }

    pub(super) fn len(&self) -> usize {
        self.body().len() / self.width()
    }

    /// The size of the allocation.
    pub(super) fn size(&self) -> usize {
        self.0.len()
    }

    pub(super) fn at(&self, index: usize) -> i64 {
        read_integer(&self.body()[index * self.width()..][..self.width()])
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = i64> + Clone {
        self.body().chunks_exact(self.width()).map(read_integer)
    }

    /// The index of `wanted`, or else the one it would have.
    fn search(&self, wanted: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.at(middle).cmp(&wanted) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    pub(super) fn contains(&self, wanted: i64) -> bool {
        self.search(wanted).is_ok()
    }

    pub(super) fn insert(&mut self, integer: i64) -> bool {
        let Err(index) = self.search(integer) else { return false };
        let width = self.width();
        if self.0.is_empty() || integer_width(integer) > width {
            let mut widened: Vec<i64> = self.iter().collect();
            widened.insert(index, integer);
            *self = Self::from_sorted(&widened);
        } else {
            let start = 1 + index * width;
            let mut bytes = Vec::from(mem::take(&mut self.0));
            bytes.reserve_exact(width);
            bytes.splice(start..start, integer.to_le_bytes()[..width].iter().copied());
            self.0 = bytes.into();
        }
        true
    }

    pub(super) fn remove(&mut self, integer: i64) -> bool {
        let Ok(index) = self.search(integer) else { return false };
        let width = self.width();
        let mut bytes = Vec::from(mem::take(&mut self.0));
        bytes.drain(1 + index * width..1 + (index + 1) * width);
        self.0 = bytes.into();
        true
    }
}
