//! Finds a position's segment: through one directory, or partition by partition.

use super::Position;
use super::directory::Directory;
use super::partitions::{self, Partitions, divide};
use super::segment::Segment;

#[derive(Clone)]
pub(super) enum Index {
    Whole(Directory),
    Partitioned(Box<Partitions>),
}

impl Index {
    #[inline]
    pub(super) fn partitions(&self) -> Option<&Partitions> {
        match self {
            Self::Whole(_) => None,
            Self::Partitioned(partitions) => Some(partitions),
        }
    }

    #[inline(always)]
    pub(super) fn lookup(&self, position: Position) -> usize {
        match self {
            Self::Whole(directory) => directory.lookup(position),
            Self::Partitioned(partitions) => partitions.lookup(position),
        }
    }

    /// Segments of this depth do not merge.
    pub(super) fn least_depth(&self) -> u8 {
        self.partitions().map_or(0, |_| partitions::DEPTH)
    }

    /// The first segment whose positions start with the `depth` bits of `prefix`.
    pub(super) fn first_of(&self, depth: u8, prefix: u32) -> usize {
        self.lookup(Position(u64::from(prefix) << (64 - depth)))
    }

    pub(super) fn assign(&mut self, depth: u8, prefix: u32, segment: usize) {
        match self {
            Self::Whole(directory) => directory.assign(depth, prefix, segment),
            Self::Partitioned(partitions) => partitions.assign(depth, prefix, segment),
        }
    }

    pub(super) fn can_split(&self, depth: u8, prefix: u32, segments: usize) -> bool {
        match self {
            Self::Whole(directory) => directory.can_split(depth, segments),
            Self::Partitioned(partitions) => partitions.can_split(depth, prefix),
        }
    }

    pub(super) fn split(&mut self, depth: u8, prefix: u32, segment: usize) {
        match self {
            Self::Whole(directory) => directory.split(depth, prefix, segment),
            Self::Partitioned(partitions) => partitions.split(depth, prefix, segment),
        }
    }

    pub(super) fn merge(&mut self, depth: u8, prefix: u32, segment: usize) {
        match self {
            Self::Whole(directory) => directory.merge(depth, prefix, segment),
            Self::Partitioned(partitions) => partitions.merge(depth, prefix, segment),
        }
    }

    /// Records how the numbers of a segment's items, and of its timed items, have changed.
    #[inline]
    pub(super) fn count<T>(&mut self, segment: &Segment<T>, items: isize, timed: isize) {
        if let Self::Partitioned(partitions) = self {
            let (partition, ..) = divide(segment.depth, segment.prefix);
            partitions.items.add(partition, items);
            if timed != 0 {
                partitions.timed.add(partition, timed);
            }
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        match self {
            Self::Whole(directory) => directory.heap_size(),
            Self::Partitioned(partitions) => partitions.heap_size(),
        }
    }
}
