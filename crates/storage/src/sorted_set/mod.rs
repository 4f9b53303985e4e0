//! The sorted set: distinct members, ordered by score and then by their bytes.
//!
//! Every kind of range is first turned into a range of ranks, which can then be counted, read or
//! removed.

mod builder;
mod iter;
mod large;
mod member;
mod packed;
mod run;
mod score;
#[cfg(test)]
mod tests;
mod tree;

use std::ops::{Bound, Range};

pub use builder::Builder;
pub use iter::Iter;
use large::Large;
pub(crate) use member::Indexed;
use packed::Packed;
use run::Probe;
pub use score::{Score, Scored};

use crate::memory::allocation_size;
use crate::table::{Cursor, Table};

/// The longest member that a set can hold. Callers must refuse a longer one.
pub const MAX_MEMBER_LEN: usize = u32::MAX as usize;

/// How large a set may be and stay packed.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// `zset-max-listpack-entries`
    pub max_entries: usize,
    /// `zset-max-listpack-value`
    pub max_value: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_entries: 128, max_value: 64 }
    }
}

#[derive(Clone)]
pub struct SortedSet(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed(Packed),
    Large(Box<Large>),
}

impl Default for SortedSet {
    fn default() -> Self {
        Self(Encoding::Packed(Packed::default()))
    }
}

impl SortedSet {
    pub(crate) fn table(&self) -> Option<&Table<Indexed>> {
        if let Encoding::Large(large) = &self.0 { Some(large.index()) } else { None }
    }

    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.len(),
            Encoding::Large(large) => large.tree().len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name that OBJECT ENCODING gives.
    pub fn encoding(&self) -> &'static str {
        match &self.0 {
            Encoding::Packed(_) => "listpack",
            Encoding::Large(_) => "skiplist",
        }
    }

    /// Heap bytes held, estimated from `samples` members, or from all when it is 0.
    pub(crate) fn heap_size(&self, samples: usize) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => allocation_size(packed.size()),
            Encoding::Large(large) => {
                allocation_size(size_of::<Large>()) + large.heap_size(samples)
            }
        }
    }

    pub fn score(&self, member: &[u8]) -> Option<Score> {
        match &self.0 {
            Encoding::Packed(packed) => packed.rank(member).map(|rank| packed.get(rank).score),
            Encoding::Large(large) => large.score(member),
        }
    }

    /// The number of members before `member`, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, Score)> {
        match &self.0 {
            Encoding::Packed(packed) => {
                packed.rank(member).map(|rank| (rank, packed.get(rank).score))
            }
            Encoding::Large(large) => {
                let score = large.score(member)?;
                Some((large.tree().rank(&Probe::at(Scored { score, member })), score))
            }
        }
    }

    pub fn iter(&self) -> Iter<'_> {
        self.range(0..self.len())
    }

    /// The entries at those of `ranks` that exist.
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter::new(self, self.clamp(ranks))
    }

    /// The ranks of the entries with a score from `min` to `max`.
    pub fn ranks_by_score(&self, min: Bound<Score>, max: Bound<Score>) -> Range<usize> {
        self.ranks_between(min, max, |score, side| {
            let ordinal = match side {
                Side::Before => score.ordinal(),
                Side::After => score.ordinal() + 1,
            };
            match &self.0 {
                Encoding::Packed(packed) => {
                    packed.partition_point(|entry| entry.score.ordinal() < ordinal)
                }
                Encoding::Large(large) => large.tree().rank(&Probe::new(ordinal, b"")),
            }
        })
    }

    /// The ranks of the entries with a member from `min` to `max`. This has a meaning only if the
    /// members are in order, as they are when all scores are equal.
    pub fn ranks_by_member(&self, min: Bound<&[u8]>, max: Bound<&[u8]>) -> Range<usize> {
        self.ranks_between(min, max, |member, side| {
            let is_before = |entry: Scored<'_>| match side {
                Side::Before => entry.member < member,
                Side::After => entry.member <= member,
            };
            match &self.0 {
                Encoding::Packed(packed) => packed.partition_point(is_before),
                Encoding::Large(large) => large.tree().partition_point(is_before),
            }
        })
    }

    /// Any entry, each as likely as another.
    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<Scored<'_>> {
        let rank = rng.choice(0..self.len())?;
        self.range(rank..rank + 1).next()
    }

    /// `count` distinct entries in a random order, or all of them if there are fewer.
    pub fn sample(&self, count: usize, rng: &mut fastrand::Rng) -> Vec<Scored<'_>> {
        // The first steps of a shuffle of the ranks, which keeps only those that it has moved.
        let mut moved = crate::hashing::HashMap::default();
        (0..count.min(self.len()))
            .flat_map(|step| {
                let pick = rng.usize(step..self.len());
                let displaced = moved.remove(&step).unwrap_or(step);
                let rank = if pick == step {
                    displaced
                } else {
                    moved.insert(pick, displaced).unwrap_or(pick)
                };
                self.range(rank..rank + 1)
            })
            .collect()
    }

    /// Visits about `count` entries, or all of a packed set, and returns where to go on.
    pub fn scan<'a>(
        &'a self,
        cursor: Cursor,
        count: usize,
        visit: impl FnMut(Scored<'a>),
    ) -> Cursor {
        match &self.0 {
            Encoding::Packed(_) => {
                self.iter().for_each(visit);
                Cursor::START
            }
            Encoding::Large(large) => large.scan(cursor, count, visit),
        }
    }

    /// Adds `member` or changes its score, and returns the score that it had.
    pub fn insert(&mut self, member: &[u8], score: Score, limits: Limits) -> Option<Score> {
        let entry = Scored { score, member };
        let packed = match &mut self.0 {
            Encoding::Packed(packed) => packed,
            Encoding::Large(large) => return large.insert(entry),
        };
        let rank = packed.rank(member);
        let previous = rank.map(|rank| packed.get(rank).score);
        let is_allowed = rank.is_some()
            || (packed.len() < limits.max_entries && member.len() <= limits.max_value);
        if !is_allowed || packed.size() + member.len() + packed::MAX_OVERHEAD > packed::MAX_SIZE {
            *self = self.iter().collect::<Builder>().into_large();
            return self.insert(member, score, limits);
        }
        if let Some(rank) = rank {
            packed.remove(rank..rank + 1);
        }
        packed.insert(entry);
        previous
    }

    /// Returns whether the set had `member`.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Packed(packed) => {
                packed.rank(member).map(|rank| packed.remove(rank..rank + 1)).is_some()
            }
            Encoding::Large(large) => large.remove(member),
        }
    }

    /// Removes the entries at those of `ranks` that exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let ranks = self.clamp(ranks);
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove(ranks),
            Encoding::Large(large) => large.remove_range(ranks),
        }
    }

    fn clamp(&self, ranks: Range<usize>) -> Range<usize> {
        let end = ranks.end.min(self.len());
        ranks.start.min(end)..end
    }

    fn ranks_between<T>(
        &self,
        min: Bound<T>,
        max: Bound<T>,
        rank: impl Fn(T, Side) -> usize,
    ) -> Range<usize> {
        let start = match min {
            Bound::Included(min) => rank(min, Side::Before),
            Bound::Excluded(min) => rank(min, Side::After),
            Bound::Unbounded => 0,
        };
        let end = match max {
            Bound::Included(max) => rank(max, Side::After),
            Bound::Excluded(max) => rank(max, Side::Before),
            Bound::Unbounded => self.len(),
        };
        start..end.max(start)
    }
}

/// Where a range ends, relative to the entries that equal its bound.
#[derive(Clone, Copy)]
enum Side {
    Before,
    After,
}
