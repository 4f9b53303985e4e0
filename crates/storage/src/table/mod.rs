//! The hash table behind the keyspace and every large hash, set and sorted set.
//!
//! A key's hash gives it a 64-bit *position*. The leading bits of the position choose a segment
//! through a directory (extendible hashing), and the next 16 choose a bucket there. A segment grows
//! in steps of at most a quarter and then splits, so the table stays dense at every size and no
//! operation moves more than one or two segments. Segments are shared with loans, and copied on
//! their first write.
//!
//! In a partitioned table a position starts with the key's partition, whose keys can then be
//! counted and listed without a look at any others.

mod bucket;
mod deadline;
mod directory;
mod index;
mod partitions;
mod segment;
mod tally;
#[cfg(test)]
pub(crate) mod tests;
mod walk;

use self::bucket::{Bucket, Tagged};
use self::directory::Directory;
use self::index::Index;
use self::partitions::{Partitions, VACANT};
use self::segment::{MAX_BUCKETS, Segment, capacity};
pub use self::walk::Cursor;
use crate::hashing::{Key, KeyHash, Partition, Partitioner};
use crate::memory::{self, Piece, Shared, allocation_size};
use crate::time::UnixMillis;

/// What a table holds. An item should be one non-null pointer, so that a bucket is a cache line.
pub trait Item: Piece {
    fn key(&self) -> &[u8];

    /// Starts loading the memory that [`Self::key`] reads.
    fn prefetch(&self);

    /// When the item expires.
    fn deadline(&self) -> Option<UnixMillis> {
        None
    }
}

#[derive(Clone, Copy)]
struct Position(u64);

impl Position {
    #[inline]
    fn of(hash: KeyHash, salt: u64) -> Self {
        Self(hash.bits().wrapping_mul(salt))
    }
}

/// Where an item is. Any insertion or removal makes it stale.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    segment: u32,
    bucket: u32,
    lane: u8,
}

impl Slot {
    #[inline]
    fn new(segment: usize, (bucket, lane): (usize, usize)) -> Self {
        Self { segment: segment as u32, bucket: bucket as u32, lane: lane as u8 }
    }
}

#[derive(Clone)]
pub struct Table<T: Item> {
    index: Index,
    segments: Vec<Shared<Segment<T>>>,
    len: usize,
    /// Odd, and random for each table. If tables shared one order, filling one from a walk of
    /// another would crowd each segment from one end.
    salt: u64,
    deadlines: deadline::Totals,
}

impl<T: Item> Default for Table<T> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl<T: Item> Table<T> {
    /// A table that takes about `items` items without resizing.
    pub(crate) fn with_capacity(items: usize) -> Self {
        let count = items.div_ceil(capacity(MAX_BUCKETS) * 7 / 8).next_power_of_two();
        let depth = count.ilog2() as u8;
        let room = if count == 1 { items } else { items / count * 17 / 16 };
        let segment = |prefix| Shared::new(Segment::new(depth, prefix as u32, room));
        Self {
            index: Index::Whole(Directory::new(depth)),
            segments: (0..count).map(segment).collect(),
            len: 0,
            salt: fastrand::u64(..) | 1,
            deadlines: deadline::Totals::default(),
        }
    }

    pub(crate) fn partitioned(partitioner: Partitioner) -> Self {
        let index = Index::Partitioned(Box::new(Partitions::new(partitioner)));
        Self { index, ..Self::default() }
    }

    /// How many items a partition has. A table without partitions has none in any.
    pub fn partition_len(&self, partition: Partition) -> usize {
        self.index.partitions().map_or(0, |partitions| partitions.items.get(partition))
    }

    /// The key with all that a lookup needs worked out, for one that is looked up several times.
    #[inline]
    pub fn prepare<'k>(&self, key: Key<'k>) -> Key<'k> {
        match self.index.partitions() {
            None => key,
            Some(partitions) => Key { hash: key.hash.with_partition(partitions.of(key)), ..key },
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    fn position(&self, key: Key<'_>) -> Position {
        let position = Position::of(key.hash, self.salt);
        self.index.partitions().map_or(position, |partitions| position.within(partitions.of(key)))
    }

    /// Whether this is the segment that stands for every partition without items.
    #[inline]
    fn is_vacant(&self, segment: usize) -> bool {
        segment == VACANT && self.index.partitions().is_some()
    }

    /// The index of the segment for `key`, that segment, and the tag within it.
    #[inline(always)]
    fn locate(&self, key: Key<'_>) -> (usize, &Segment<T>, u16) {
        let position = self.position(key);
        let index = self.index.lookup(position);
        let segment = &self.segments[index];
        (index, segment, segment.tag(position))
    }

    #[inline(always)]
    pub fn find(&self, key: Key<'_>) -> Option<Slot> {
        let (index, segment, tag) = self.locate(key);
        segment.find(tag, |item| item.key() == key.bytes).map(|place| Slot::new(index, place))
    }

    #[inline]
    pub fn get(&self, key: Key<'_>) -> Option<&T> {
        self.find(key).map(|slot| self.at(slot))
    }

    #[inline]
    pub fn at(&self, slot: Slot) -> &T {
        self.segments[slot.segment as usize].buckets[slot.bucket as usize].item(slot.lane.into())
    }

    /// The item's key and deadline must stay as they are; [`Self::update`] can change a deadline.
    #[inline]
    pub(crate) fn at_mut(&mut self, slot: Slot) -> &mut T {
        let segment = self.segments[slot.segment as usize].make_mut();
        segment.buckets[slot.bucket as usize].item_mut(slot.lane.into())
    }

    /// Adds an item whose key has this `hash` and is not in the table.
    pub(crate) fn insert_new(&mut self, hash: KeyHash, item: T) -> Slot {
        let position = self.position(Key { bytes: item.key(), hash });
        debug_assert_eq!(position.0, self.position(Key::new(item.key())).0);
        let mut index = self.index.lookup(position);
        if self.is_vacant(index) {
            index = self.open_partition(position.partition());
        } else if self.segments[index].is_full() {
            self.grow(index);
            index = self.index.lookup(position);
        }
        let segment = self.segments[index].make_mut();
        let deadline = item.deadline();
        if let Some(deadline) = deadline {
            segment.earliest = segment.earliest.min(deadline);
            self.deadlines.add(deadline);
        }
        self.len += 1;
        self.index.count(segment, 1, deadline.is_some().into());
        let tag = segment.tag(position);
        Slot::new(index, segment.place(Tagged { item, tag, timed: deadline.is_some() }))
    }

    /// Adds an item, and returns the one with the same key that it replaces.
    pub(crate) fn insert(&mut self, item: T) -> Option<T> {
        let key = Key::new(item.key());
        match self.find(key) {
            Some(slot) => Some(self.update(slot, |old| std::mem::replace(old, item))),
            None => {
                self.insert_new(key.hash, item);
                None
            }
        }
    }

    pub(crate) fn remove(&mut self, key: Key<'_>) -> Option<T> {
        self.find(key).map(|slot| self.remove_at(slot))
    }

    pub(crate) fn remove_at(&mut self, slot: Slot) -> T {
        let index = slot.segment as usize;
        let segment = self.segments[index].make_mut();
        let item = segment.take(slot.bucket as usize, slot.lane.into());
        self.len -= 1;
        self.index.count(segment, -1, -isize::from(item.deadline().is_some()));
        if let Some(deadline) = item.deadline() {
            self.deadlines.subtract(deadline);
        }
        self.shrink(index);
        item
    }

    #[cold]
    fn open_partition(&mut self, partition: Partition) -> usize {
        let (prefix, index) = (partition.index() as u32, self.segments.len());
        self.segments.push(Shared::new(Segment::new(partitions::DEPTH, prefix, 1)));
        self.index.assign(partitions::DEPTH, prefix, index);
        index
    }

    #[cold]
    fn grow(&mut self, index: usize) {
        let segments = self.segments.len();
        let segment = self.segments[index].make_mut();
        if segment.buckets.len() < MAX_BUCKETS
            || !self.index.can_split(segment.depth, segment.prefix, segments)
        {
            return segment.resize(segment.len + 1);
        }
        let partition =
            self.index.partitions().map(|_| partitions::divide(segment.depth, segment.prefix).0);
        let [low, high] = segment.split(|item| {
            let position = Position::of(KeyHash::of(item.key()), self.salt);
            partition.map_or(position, |partition| position.within(partition))
        });
        *segment = low;
        self.index.split(high.depth, high.prefix, segments);
        self.segments.push(Shared::new(high));
    }

    /// Merges a segment with its other half while the two would be under half of a full one, and
    /// drops the segment of a partition that has become empty.
    fn shrink(&mut self, mut index: usize) {
        const MERGE_BELOW: usize = capacity(MAX_BUCKETS) / 2;
        while let Segment { depth, prefix, len: len @ ..MERGE_BELOW, .. } = *self.segments[index] {
            if depth == self.index.least_depth() {
                if len > 0 || self.index.partitions().is_none() {
                    break;
                }
                self.index.assign(depth, prefix, VACANT);
                return drop(self.take_segment(index));
            }
            let other = self.index.first_of(depth, prefix ^ 1);
            if self.segments[other].depth != depth || len + self.segments[other].len >= MERGE_BELOW
            {
                break;
            }
            let (kept, mut removed) = (index.min(other), self.take_segment(index.max(other)));
            let segment = self.segments[kept].make_mut();
            *segment = Segment::merge([segment, removed.make_mut()]);
            self.index.merge(segment.depth, segment.prefix, kept);
            index = kept;
        }
        self.segments[index].make_mut().shrink_if_sparse();
    }

    /// Moves the last segment into its place.
    fn take_segment(&mut self, index: usize) -> Shared<Segment<T>> {
        let taken = self.segments.swap_remove(index);
        if let Some(moved) = self.segments.get(index) {
            self.index.assign(moved.depth, moved.prefix, index);
        }
        if self.segments.len() * 4 < self.segments.capacity() {
            self.segments.shrink_to(self.segments.len() * 2);
        }
        taken
    }

    /// The first step of a lookup: starts loading the bucket for `hash`. In a partitioned table
    /// that is of use only if the hash has its partition.
    #[inline]
    pub fn prefetch_bucket(&self, hash: KeyHash) {
        let (_, segment, tag) = self.locate(Key { bytes: &[], hash });
        let home = segment.buckets.as_ptr().wrapping_add(segment.home(tag));
        memory::prefetch(home);
        memory::prefetch(home.wrapping_add(1));
    }

    /// The second step: reads that bucket, and starts loading the item whose tag matches.
    #[inline]
    pub fn prefetch_item(&self, hash: KeyHash) {
        if let Some(item) = self.likely(hash) {
            item.prefetch();
        }
    }

    /// The first item whose tag matches, which may have another key.
    #[inline]
    pub(crate) fn likely(&self, hash: KeyHash) -> Option<&T> {
        let (_, segment, tag) = self.locate(Key { bytes: &[], hash });
        segment.find(tag, |_| true).map(|(bucket, lane)| segment.buckets[bucket].item(lane))
    }

    /// The sum of `size` over the items, estimated from `samples` of them, or from all when it is 0.
    /// Items lie in the order of their hashes, so the first are as good as any.
    pub(crate) fn items_size(&self, samples: usize, size: impl Fn(&T) -> usize) -> usize {
        let samples = if samples == 0 { self.len } else { samples };
        memory::estimate(self.len, self.iter().take(samples).map(size))
    }

    /// Heap bytes of the table itself, without what its items point to.
    pub fn overhead(&self) -> usize {
        let segment = |segment: &Shared<Segment<T>>| {
            allocation_size(Shared::<Segment<T>>::BLOCK_SIZE)
                + segment.buckets.len() * size_of::<Bucket<T>>()
        };
        self.index.heap_size()
            + self.segments.capacity() * size_of::<usize>()
            + self.segments.iter().map(segment).sum::<usize>()
    }
}
