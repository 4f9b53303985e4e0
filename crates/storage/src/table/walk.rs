//! Ways to visit a table's items: all at once, a step at a time, or at random.

use super::bucket::{Bucket, LANES};
use super::segment::{MAX_BUCKETS, Segment, capacity};
use super::{Item, Position, Slot, Table};
use crate::hashing::KeyHash;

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

    fn position(self) -> Position {
        Position(self.0 << 16)
    }
}

impl<T: Item> Table<T> {
    /// All items, in an order that holds until the table changes.
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments.iter().flat_map(|segment| {
            // Callers nearly always read the items, so ask for them a little ahead.
            segment.buckets.iter().enumerate().flat_map(|(index, bucket)| {
                let ahead = segment.buckets.get(index + 2);
                ahead.into_iter().flat_map(Bucket::items).for_each(Item::prefetch);
                bucket.items()
            })
        })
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

    /// Visits the items from `cursor` to the end of its home bucket.
    pub fn scan_bucket<'a>(&'a self, cursor: Cursor, mut visit: impl FnMut(Slot, &'a T)) -> Cursor {
        let start = cursor.position();
        let segment_index = self.directory.lookup(start);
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
                let seen = || {
                    inside_tag && tag == first && self.is_behind(cursor, KeyHash::of(item.key()))
                };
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
        Cursor(next << (48 - segment.depth) >> 16)
    }

    /// Whether a scan that stands at `cursor` has passed the key with this `hash`.
    pub fn is_behind(&self, cursor: Cursor, hash: KeyHash) -> bool {
        self.position(hash).0 < cursor.position().0
    }

    /// A segment, with a chance in proportion to its `weight`. If few have any weight,
    /// the next of them after a random one is taken instead.
    pub(super) fn random_segment(&self, weight: impl Fn(&Segment<T>) -> usize) -> Option<usize> {
        let mut index = 0;
        for _ in 0..if self.segments.len() > 1 { 32 } else { 0 } {
            index = fastrand::usize(..self.segments.len());
            if fastrand::usize(..capacity(MAX_BUCKETS)) < weight(&self.segments[index]) {
                return Some(index);
            }
        }
        (index..self.segments.len()).chain(0..index).find(|at| weight(&self.segments[*at]) > 0)
    }

    /// An item chosen evenly.
    pub fn random(&self) -> Option<Slot> {
        let index = self.random_segment(|segment| segment.len)?;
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
