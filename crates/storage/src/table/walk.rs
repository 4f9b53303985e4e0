//! Ways to visit a table's items: all at once, a step at a time, or at random.

use super::bucket::{Bucket, LANES};
use super::partitions::{self, Partitions};
use super::segment::{MAX_BUCKETS, Segment, capacity};
use super::tally::Tally;
use super::{Item, Position, Slot, Table};
use crate::hashing::{Key, Partition};

/// How far a scan has come: it has visited every position below this one, and no other.
///
/// An item's position depends on its key alone, so no resize can carry it across a cursor. A scan
/// therefore returns each item that stays in the table exactly once. Only the leading 48 bits are
/// kept, so that a cursor survives clients that hold it in a double.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor(pub u64);

impl Cursor {
    /// Where a scan starts, and what it returns when it has ended.
    pub const START: Self = Self(0);

    pub fn start_of(partition: Partition) -> Self {
        Self(Position(0).within(partition).0 >> 16)
    }

    /// The partition that a scan of a partitioned table has come to.
    pub fn partition(self) -> Partition {
        self.position().partition()
    }

    fn position(self) -> Position {
        Position(self.0 << 16)
    }
}

impl<T: Item> Table<T> {
    /// All items, in an order that holds until the table changes.
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments.iter().flat_map(|segment| items_of(segment))
    }

    /// The items of one partition, in time proportional to the number that is taken.
    pub fn in_partition(&self, partition: Partition) -> impl Iterator<Item = &T> {
        let entries = self.index.partitions().map_or(&[][..], |it| it.entries(partition));
        let mut rest = entries;
        let segments = std::iter::from_fn(move || {
            let segment = &*self.segments[*rest.first()? as usize];
            rest = &rest[span(segment, entries)..];
            Some(segment)
        });
        segments.flat_map(items_of)
    }

    /// Visits about `count` items from `cursor` on, and returns where to go on.
    pub fn scan<'a>(
        &'a self,
        mut cursor: Cursor,
        count: usize,
        mut visit: impl FnMut(&'a T),
    ) -> Cursor {
        let mut visited = 0;
        for _ in 0..count.saturating_mul(10) {
            cursor = self.scan_bucket(cursor, |_, item| {
                visited += 1;
                visit(item);
            });
            if cursor == Cursor::START || visited >= count {
                break;
            }
        }
        cursor
    }

    /// Like [`Self::scan`], for a caller that may change the items. It starts loading them.
    pub(crate) fn scan_slots(
        &self,
        mut cursor: Cursor,
        count: usize,
        slots: &mut Vec<Slot>,
    ) -> Cursor {
        for _ in 0..count.max(1) {
            cursor = self.scan_bucket(cursor, |slot, item| {
                item.prefetch();
                slots.push(slot);
            });
            if cursor == Cursor::START || slots.len() >= count {
                break;
            }
        }
        cursor
    }

    /// Visits the items from `cursor` to the end of its home bucket.
    pub fn scan_bucket<'a>(&'a self, cursor: Cursor, mut visit: impl FnMut(Slot, &'a T)) -> Cursor {
        let start = cursor.position();
        let segment_index = self.index.lookup(start);
        if self.is_vacant(segment_index) {
            return self.skip_empty_partitions(cursor);
        }
        let segment = &self.segments[segment_index];
        let first = segment.tag(start);
        let home = segment.home(first);
        let end = segment.end_of(home);
        // After a merge the cursor may lie inside a tag, and then only the whole hash can tell.
        let inside_tag = start.0 << segment.depth << 16 != 0;

        let mut index = home;
        loop {
            let bucket = &segment.buckets[index];
            for (lane, item) in bucket.items().enumerate() {
                let tag = bucket.tag(lane);
                let seen =
                    || inside_tag && tag == first && self.is_behind(cursor, Key::new(item.key()));
                if (first.into()..end).contains(&tag.into()) && !seen() {
                    visit(Slot::new(segment_index, (index, lane)), item);
                }
            }
            if !bucket.is_full() {
                break;
            }
            index = segment.after(index);
        }
        let next = (u64::from(segment.prefix) << 16) + end as u64;
        match Cursor(next << (48 - segment.depth) >> 16) {
            Cursor::START => Cursor::START,
            next => self.skip_empty_partitions(next),
        }
    }

    fn skip_empty_partitions(&self, cursor: Cursor) -> Cursor {
        let Some(partitions) = self.index.partitions() else { return cursor };
        let from = cursor.position().partition();
        match partitions.items.next(from) {
            None => Cursor::START,
            Some(next) if next == from => cursor,
            Some(next) => Cursor::start_of(next),
        }
    }

    /// Whether a scan that stands at `cursor` has passed `key`.
    pub(crate) fn is_behind(&self, cursor: Cursor, key: Key<'_>) -> bool {
        self.position(key).0 < cursor.position().0
    }

    /// A segment, with a chance in proportion to its `weight`, which `tally` sums by partition.
    pub(super) fn random_segment(
        &self,
        weight: impl Fn(&Segment<T>) -> usize,
        tally: impl Fn(&Partitions) -> &Tally,
    ) -> Option<usize> {
        let Some(partitions) = self.index.partitions() else {
            return draw(self.segments.len(), |at| (weight(&self.segments[at]), 1));
        };
        let entries = partitions.entries(tally(partitions).random()?);
        let drawn = draw(entries.len(), |at| {
            let segment = &*self.segments[entries[at] as usize];
            (weight(segment), span(segment, entries))
        });
        drawn.map(|at| entries[at] as usize)
    }

    /// An item chosen evenly.
    pub fn random(&self) -> Option<Slot> {
        let index = self.random_segment(|segment| segment.len, |partitions| &partitions.items)?;
        let buckets = &self.segments[index].buckets;
        // A third of the lanes are in use unless room was reserved, so few tries are needed.
        for _ in 0..64 {
            let pick = fastrand::usize(..buckets.len() * LANES);
            if pick % LANES < buckets[pick / LANES].len() {
                return Some(Slot::new(index, (pick / LANES, pick % LANES)));
            }
        }
        let lanes =
            buckets.iter().enumerate().flat_map(|(at, b)| (0..b.len()).map(move |lane| (at, lane)));
        let place = { lanes }.nth(fastrand::usize(..self.segments[index].len))?;
        Some(Slot::new(index, place))
    }
}

fn items_of<T: Item>(segment: &Segment<T>) -> impl Iterator<Item = &T> + Clone {
    // Callers nearly always read the items, so ask for them a little ahead.
    segment.buckets.iter().enumerate().flat_map(|(index, bucket)| {
        let ahead = segment.buckets.get(index + 2);
        ahead.into_iter().flat_map(Bucket::items).for_each(Item::prefetch);
        bucket.items()
    })
}

/// How many of its partition's `entries` stand for a segment.
fn span<T>(segment: &Segment<T>, entries: &[u32]) -> usize {
    entries.len() >> segment.depth.saturating_sub(partitions::DEPTH)
}

/// One of `len` places, each with a segment's weight and the number of places that share it. If few
/// have any weight, the next of them after a random one is taken instead.
fn draw(len: usize, place: impl Fn(usize) -> (usize, usize)) -> Option<usize> {
    let mut at = 0;
    for _ in 0..if len > 1 { 32 } else { 0 } {
        at = fastrand::usize(..len);
        let (weight, shares) = place(at);
        if fastrand::usize(..capacity(MAX_BUCKETS) * shares) < weight {
            return Some(at);
        }
    }
    (at..len).chain(0..at).find(|at| place(*at).0 > 0)
}
