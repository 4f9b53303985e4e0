//! Finding items with deadlines, without a second index.
//!
//! A bucket has a bit for each timed item, and a segment has their count and a lower bound on their
//! deadlines. A sweep skips a segment with nothing due by reading that bound alone.

use super::{Item, Slot, Table};
use crate::time::UnixMillis;

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    count: usize,
    sum: i128,
}

impl Totals {
    pub(super) fn add(&mut self, deadline: UnixMillis) {
        self.count += 1;
        self.sum += i128::from(deadline.0);
    }

    pub(super) fn subtract(&mut self, deadline: UnixMillis) {
        self.count -= 1;
        self.sum -= i128::from(deadline.0);
    }
}

impl<T: Item> Table<T> {
    /// How many items have a deadline.
    pub fn timed_len(&self) -> usize {
        self.deadlines.count
    }

    pub fn mean_deadline(&self) -> Option<UnixMillis> {
        let Totals { count, sum } = self.deadlines;
        sum.checked_div(count as i128).map(|mean| UnixMillis(mean as i64))
    }

    /// Changes an item in any way that keeps its key.
    #[inline]
    pub(crate) fn update<R>(&mut self, slot: Slot, change: impl FnOnce(&mut T) -> R) -> R {
        let segment = self.segments[slot.segment as usize].make_mut();
        let bucket = &mut segment.buckets[slot.bucket as usize];
        let item = bucket.item_mut(slot.lane.into());
        let before = item.deadline();
        let result = change(item);
        let after = item.deadline();
        if before != after {
            bucket.set_timed(slot.lane.into(), after.is_some());
            if let Some(deadline) = before {
                segment.timed -= 1;
                self.deadlines.subtract(deadline);
            }
            if let Some(deadline) = after {
                segment.timed += 1;
                segment.earliest = segment.earliest.min(deadline);
                self.deadlines.add(deadline);
            }
            let timed = isize::from(after.is_some()) - isize::from(before.is_some());
            self.index.count(segment, 0, timed);
        }
        result
    }

    /// The first segment, from index `from` on, that may hold an item whose deadline has passed.
    pub(crate) fn next_due_segment(&self, from: usize, now: UnixMillis) -> Option<usize> {
        (from..self.segments.len()).find(|index| {
            let segment = &self.segments[*index];
            segment.timed > 0 && segment.earliest < now
        })
    }

    /// Moves one segment's items whose deadline has passed to `expired`. Returns how many timed
    /// items it looked at.
    pub(crate) fn sweep_segment(
        &mut self,
        index: usize,
        now: UnixMillis,
        expired: &mut Vec<T>,
    ) -> usize {
        let segment = self.segments[index].make_mut();
        let examined = segment.timed;
        for bucket in &segment.buckets {
            bucket.timed_lanes().for_each(|lane| bucket.item(lane).prefetch());
        }
        let mut earliest = UnixMillis::MAX;
        for at in 0..segment.buckets.len() {
            // A removal refills the bucket from later ones, so it is searched again each time.
            while let Some((lane, deadline)) = segment.buckets[at].timed_lanes().find_map(|lane| {
                let deadline = segment.buckets[at].item(lane).deadline()?;
                if deadline >= now {
                    earliest = earliest.min(deadline);
                }
                (deadline < now).then_some((lane, deadline))
            }) {
                expired.push(segment.take(at, lane));
                self.deadlines.subtract(deadline);
                self.len -= 1;
            }
        }
        segment.earliest = earliest;
        let change = segment.timed as isize - examined as isize;
        self.index.count(segment, change, change);
        self.shrink(index);
        examined
    }

    /// An item with a deadline. The choice favours those that have few timed neighbours.
    pub(crate) fn random_timed(&self) -> Option<Slot> {
        if self.deadlines.count == 0 {
            return None;
        }
        let around = |start: usize, len: usize| (start..len).chain(0..start);
        let index = self.random_segment(|segment| segment.timed, |partitions| &partitions.timed)?;
        let buckets = &self.segments[index].buckets;
        around(fastrand::usize(..buckets.len()), buckets.len()).find_map(|at| {
            let count = buckets[at].timed_lanes().count();
            let lane = buckets[at].timed_lanes().nth(fastrand::usize(..count.max(1)))?;
            Some(Slot::new(index, (at, lane)))
        })
    }
}
