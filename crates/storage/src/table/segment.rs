//! A small open-addressing table for the positions that start with one prefix.
//!
//! An item's tag is the 16 bits of its position that follow the prefix, and its home bucket is the
//! tag scaled to the number of buckets. So buckets are in position order, their number need not be
//! a power of two, and a resize moves items without reading them.
//!
//! Invariant: every bucket from an item's home up to the one that holds it is full. Removal keeps
//! this by moving items back, so there are no tombstones.

use super::bucket::{Bucket, LANES, Tagged};
use super::{Item, Position};
use crate::memory::{Piece, allocation_size};
use crate::time::UnixMillis;

/// A segment that outgrows 16 KB splits. This bounds the work of any resize or copy.
pub(super) const MAX_BUCKETS: usize = 256;

/// How many items `buckets` buckets may hold: five of each six lanes.
pub(super) const fn capacity(buckets: usize) -> usize {
    buckets * (LANES - 1)
}

/// The fewest buckets that hold `len` items and fill one of the allocator's size classes.
fn buckets_for(len: usize) -> usize {
    allocation_size(len.div_ceil(capacity(1)).max(1) * 64) / 64
}

#[derive(Clone)]
pub(super) struct Segment<T> {
    pub(super) buckets: Box<[Bucket<T>]>,
    pub(super) len: usize,
    /// The number of bits in `prefix`.
    pub(super) depth: u8,
    pub(super) prefix: u32,
    /// How many items have a deadline.
    pub(super) timed: usize,
    /// No item's deadline is earlier than this.
    pub(super) earliest: UnixMillis,
}

impl<T: Item> Piece for Segment<T> {
    fn own_size(&self) -> usize {
        let items = self.buckets.iter().flat_map(Bucket::items);
        allocation_size(size_of_val(&*self.buckets)) + items.map(T::own_size).sum::<usize>()
    }

    fn disown(&self) {
        self.buckets.iter().flat_map(Bucket::items).for_each(T::disown);
    }
}

impl<T: Item> Segment<T> {
    pub(super) fn new(depth: u8, prefix: u32, room_for: usize) -> Self {
        let buckets = (0..buckets_for(room_for)).map(|_| Bucket::new()).collect();
        Self { buckets, len: 0, depth, prefix, timed: 0, earliest: UnixMillis::MAX }
    }

    #[inline]
    pub(super) fn tag(&self, position: Position) -> u16 {
        (position.0 << self.depth >> 48) as u16
    }

    #[inline]
    pub(super) fn home(&self, tag: u16) -> usize {
        (usize::from(tag) * self.buckets.len()) >> 16
    }

    /// The first tag whose home is after `bucket`; 65,536 for the last bucket.
    pub(super) fn end_of(&self, bucket: usize) -> usize {
        ((bucket + 1) << 16).div_ceil(self.buckets.len())
    }

    #[inline]
    pub(super) fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }

    pub(super) fn is_full(&self) -> bool {
        self.len >= capacity(self.buckets.len())
    }

    /// The bucket and lane of the first item with `tag` that `accept` takes.
    #[inline(always)]
    pub(super) fn find(&self, tag: u16, accept: impl Fn(&T) -> bool) -> Option<(usize, usize)> {
        let mut index = self.home(tag);
        loop {
            let bucket = &self.buckets[index];
            for lane in bucket.matches(tag) {
                if accept(bucket.item(lane)) {
                    return Some((index, lane));
                }
            }
            if !bucket.may_have_passed(tag) {
                return None;
            }
            index = self.after(index);
        }
    }

    /// The segment must not be full.
    #[inline]
    pub(super) fn place(&mut self, tagged: Tagged<T>) -> (usize, usize) {
        let mut index = self.home(tagged.tag);
        while self.buckets[index].is_full() {
            self.buckets[index].note_passing(tagged.tag);
            index = self.after(index);
        }
        self.len += 1;
        self.timed += usize::from(tagged.timed);
        (index, self.buckets[index].push(tagged))
    }

    pub(super) fn take(&mut self, mut hole: usize, lane: usize) -> T {
        let mut was_full = self.buckets[hole].is_full();
        let taken = self.buckets[hole].take(lane);
        self.len -= 1;
        self.timed -= usize::from(taken.timed);

        let mut index = hole;
        while was_full {
            index = self.after(index);
            let bucket = &self.buckets[index];
            was_full = bucket.is_full();
            let behind =
                |at: usize| if at <= index { index - at } else { index + self.buckets.len() - at };
            let passed_hole = |lane: &usize| behind(self.home(bucket.tag(*lane))) >= behind(hole);
            if let Some(lane) = (0..bucket.len()).find(passed_hole).filter(|_| index != hole) {
                let moved = self.buckets[index].take(lane);
                self.buckets[hole].push(moved);
                hole = index;
            }
        }
        self.buckets[hole].forget_passing();
        taken.item
    }

    /// Empties the segment, and leaves it with no buckets.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Tagged<T>> + use<T> {
        (self.len, self.timed) = (0, 0);
        std::mem::take(&mut self.buckets).into_iter().flat_map(Bucket::into_tagged)
    }

    pub(super) fn resize(&mut self, room_for: usize) {
        let mut resized =
            Self { earliest: self.earliest, ..Self::new(self.depth, self.prefix, room_for) };
        self.drain().for_each(|tagged| _ = resized.place(tagged));
        *self = resized;
    }

    pub(super) fn shrink_if_sparse(&mut self) {
        if self.buckets.len() > 1 && self.len * 5 < capacity(self.buckets.len()) * 2 {
            self.resize(self.len + self.len / 4 + 1);
        }
    }

    /// Divides the items by the next bit of their position. Each gains a tag bit, which takes
    /// hashing its key again.
    pub(super) fn split(&mut self, position: impl Fn(&T) -> Position) -> [Self; 2] {
        let mut lens = [0; 2];
        for bucket in &self.buckets {
            (0..bucket.len()).for_each(|lane| lens[usize::from(bucket.tag(lane) >> 15)] += 1);
        }
        let mut halves = [0, 1].map(|half| {
            let (len, prefix) = (lens[half], self.prefix << 1 | half as u32);
            Self {
                earliest: self.earliest,
                ..Self::new(self.depth + 1, prefix, len + len / 16 + 1)
            }
        });
        self.buckets.iter().flat_map(Bucket::items).for_each(Item::prefetch);
        self.drain().for_each(|tagged| {
            let half = &mut halves[usize::from(tagged.tag >> 15)];
            half.place(Tagged { tag: half.tag(position(&tagged.item)), ..tagged });
        });
        halves
    }

    /// The inverse of [`Self::split`], for two segments whose prefixes differ in their last bit.
    pub(super) fn merge(halves: [&mut Self; 2]) -> Self {
        let len = halves[0].len + halves[1].len;
        let mut merged = Self::new(halves[0].depth - 1, halves[0].prefix >> 1, len + len / 4 + 1);
        for half in halves {
            merged.earliest = merged.earliest.min(half.earliest);
            let high_bit = (half.prefix as u16 & 1) << 15;
            half.drain().for_each(|tagged| {
                merged.place(Tagged { tag: high_bit | tagged.tag >> 1, ..tagged });
            });
        }
        merged
    }
}
