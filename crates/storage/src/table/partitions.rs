//! What a partitioned table has in place of one directory.
//!
//! A key's partition is the first 14 bits of its position, and no segment spans two partitions. So
//! a partition's keys lie together, and positions are even within every segment however uneven the
//! partitions are. Most partitions have one segment. One that outgrows it gets a directory.

use super::Position;
use super::directory::{Directory, MAX_DEPTH};
use super::segment::{MAX_BUCKETS, capacity};
use super::tally::Tally;
use crate::hashing::{Key, Partition, Partitioner};

/// The depth of a segment that has a whole partition.
pub(super) const DEPTH: u8 = Partition::BITS;
/// The segment of every partition without items. It stays empty.
pub(super) const VACANT: usize = 0;
/// Marks a root as the index of a directory, not of a segment.
const NESTED: u32 = 1 << 31;

#[derive(Clone)]
pub(super) struct Partitions {
    partitioner: Partitioner,
    roots: Box<[u32]>,
    directories: Vec<Directory>,
    pub(super) items: Tally,
    /// The items that have a deadline.
    pub(super) timed: Tally,
}

impl Position {
    #[inline]
    pub(super) fn within(self, partition: Partition) -> Self {
        Self((partition.index() as u64) << (64 - DEPTH) | self.0 >> DEPTH)
    }

    #[inline]
    pub(super) fn partition(self) -> Partition {
        Partition::new((self.0 >> (64 - DEPTH)) as u16)
    }
}

/// A segment's partition, and its depth and prefix within that.
#[inline]
pub(super) fn divide(depth: u8, prefix: u32) -> (Partition, u8, u32) {
    let depth = depth - DEPTH;
    (Partition::new((prefix >> depth) as u16), depth, prefix & ((1 << depth) - 1))
}

impl Partitions {
    pub(super) fn new(partitioner: Partitioner) -> Self {
        Self {
            partitioner,
            roots: vec![VACANT as u32; Partition::COUNT].into(),
            directories: Vec::new(),
            items: Tally::default(),
            timed: Tally::default(),
        }
    }

    #[inline]
    pub(super) fn of(&self, key: Key<'_>) -> Partition {
        key.hash.partition().unwrap_or_else(|| (self.partitioner)(key.bytes))
    }

    #[inline]
    fn nested(&self, partition: Partition) -> Option<usize> {
        self.roots[partition.index()].checked_sub(NESTED).map(|index| index as usize)
    }

    #[inline]
    pub(super) fn lookup(&self, position: Position) -> usize {
        match self.nested(position.partition()) {
            None => self.roots[position.partition().index()] as usize,
            Some(index) => self.directories[index].lookup(Position(position.0 << DEPTH)),
        }
    }

    /// The indices of a partition's segments, in order. One with a shorter prefix than others is
    /// there several times.
    pub(super) fn entries(&self, partition: Partition) -> &[u32] {
        match self.nested(partition) {
            None => std::slice::from_ref(&self.roots[partition.index()]),
            Some(index) => self.directories[index].entries(),
        }
    }

    fn directory(&mut self, partition: Partition) -> &mut Directory {
        let index = self.nested(partition).unwrap_or_else(|| {
            let root = &mut self.roots[partition.index()];
            let mut directory = Directory::new(0);
            directory.assign(0, 0, *root as usize);
            *root = NESTED + self.directories.len() as u32;
            self.directories.push(directory);
            self.directories.len() - 1
        });
        &mut self.directories[index]
    }

    pub(super) fn assign(&mut self, depth: u8, prefix: u32, segment: usize) {
        let (partition, depth, prefix) = divide(depth, prefix);
        match self.nested(partition) {
            None => self.roots[partition.index()] = segment as u32,
            Some(index) => self.directories[index].assign(depth, prefix, segment),
        }
    }

    pub(super) fn can_split(&self, depth: u8, prefix: u32) -> bool {
        let (partition, within, _) = divide(depth, prefix);
        let segments = self.items.get(partition).div_ceil(capacity(MAX_BUCKETS));
        let allows = |index: usize| self.directories[index].can_split(within, segments);
        depth < MAX_DEPTH && self.nested(partition).is_none_or(allows)
    }

    pub(super) fn split(&mut self, depth: u8, prefix: u32, segment: usize) {
        let (partition, depth, prefix) = divide(depth, prefix);
        self.directory(partition).split(depth, prefix, segment);
    }

    pub(super) fn merge(&mut self, depth: u8, prefix: u32, segment: usize) {
        let (partition, depth, prefix) = divide(depth, prefix);
        self.directory(partition).merge(depth, prefix, segment);
    }

    pub(super) fn heap_size(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&*self.roots)
            + self.items.heap_size()
            + self.timed.heap_size()
            + self.directories.capacity() * size_of::<Directory>()
            + self.directories.iter().map(Directory::heap_size).sum::<usize>()
    }
}
