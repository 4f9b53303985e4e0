//! A consumer group: how far it has read, and who holds the entries not yet acknowledged.
//!
//! Times are Unix milliseconds.

use std::ops::RangeInclusive;

use super::name::{Alias, Name};
use super::tree::Tree;
use super::{Entries, Metadata, StreamId, incremented};
use crate::memory::{Piece, is_lending};

/// How far a group has read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub last_delivered: StreamId,
    /// How many entries had been added up to `last_delivered`, if that is known.
    pub entries_read: Option<u64>,
}

impl Position {
    /// The position at `last_delivered`, with the count worked out from the stream where it can be.
    pub fn estimated(last_delivered: StreamId, entries: &Entries) -> Self {
        Self { last_delivered, entries_read: entries.added_through(last_delivered) }
    }

    /// The position after `id`, the next entry, has been delivered.
    pub fn advanced(self, id: StreamId, entries: &Entries) -> Self {
        // Counting on is right only if nothing between the two ids was trimmed or deleted.
        let is_adjacent =
            self.last_delivered >= entries.first_id() && !entries.has_gap_from(self.last_delivered);
        match self.entries_read {
            Some(read) if is_adjacent => {
                Self { last_delivered: id, entries_read: Some(incremented(read)) }
            }
            _ => Self::estimated(id, entries),
        }
    }

    /// How many entries are still to be delivered, unless deletions make that unknown. It is
    /// negative if a client claimed to have read more than was ever added.
    pub fn lag(self, entries: &Entries) -> Option<i64> {
        let Metadata { entries_added: added, max_deleted_id, .. } = entries.metadata();
        // Trimming does not move `entries_read` on, so a group that it has overtaken has all that
        // is left ahead of it, whatever that count says.
        if entries.is_empty() || self.last_delivered.max(max_deleted_id) < entries.first_id() {
            return Some(entries.len() as i64);
        }
        let read = match self.entries_read {
            Some(read) if !entries.has_gap_from(self.last_delivered) => read,
            _ => entries.added_through(self.last_delivered)?,
        };
        Some(added.wrapping_sub(read) as i64)
    }
}

/// When a pending entry was last delivered, and how often.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub time: i64,
    pub count: u64,
}

impl Delivery {
    /// This delivery's successor, at `time`.
    pub fn repeated(self, time: i64) -> Self {
        Self { time, count: incremented(self.count) }
    }
}

/// An entry that was delivered and not acknowledged. The entry itself may have been deleted since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pending<'a> {
    pub id: StreamId,
    pub consumer: &'a [u8],
    pub delivery: Delivery,
}

#[derive(Clone)]
pub struct Consumer {
    pub(super) name: Alias,
    pub(super) seen_time: i64,
    pub(super) active_time: Option<i64>,
    pub(super) pending: Tree<StreamId, ()>,
}

impl Piece for Consumer {
    fn disown(&self) {
        self.pending.disown();
    }
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// When it last tried to read or claim.
    pub fn seen_time(&self) -> i64 {
        self.seen_time
    }

    /// When it last got an entry by reading or claiming.
    pub fn active_time(&self) -> Option<i64> {
        self.active_time
    }

    pub fn pending_len(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_ids(&self, ids: RangeInclusive<StreamId>) -> impl Iterator<Item = StreamId> {
        self.pending.range(ids).map(|(id, ())| *id)
    }
}

/// An id is in `pending` exactly when it is in the list of the one consumer named there.
pub struct Group {
    pub position: Position,
    pub(super) pending: Tree<StreamId, (Alias, Delivery)>,
    pub(super) consumers: Tree<Name, Consumer>,
}

impl Piece for (Alias, Delivery) {}

impl Piece for Group {
    fn disown(&self) {
        self.pending.disown();
        self.consumers.disown();
    }
}

impl Clone for Group {
    fn clone(&self) -> Self {
        let (position, mut pending) = (self.position, self.pending.clone());
        if is_lending() {
            return Self { position, pending, consumers: self.consumers.clone() };
        }
        // A copy has names of its own, which its aliases must lead to.
        let mut consumers = Tree::default();
        for (name, consumer) in self.consumers.iter() {
            let name = name.clone();
            for (id, ()) in consumer.pending.iter() {
                pending.get_mut(id).expect("the group lists each pending id").0 = name.alias();
            }
            let consumer = Consumer { name: name.alias(), ..consumer.clone() };
            consumers.insert(name, consumer);
        }
        Self { position, pending, consumers }
    }
}

impl Group {
    pub(super) fn new(position: Position) -> Self {
        Self { position, pending: Tree::default(), consumers: Tree::default() }
    }

    pub fn pending_len(&self) -> usize {
        self.pending.len()
    }

    pub fn pending(&self, id: StreamId) -> Option<Pending<'_>> {
        let (consumer, delivery) = self.pending.get(&id)?;
        Some(Pending { id, consumer, delivery: *delivery })
    }

    pub fn pending_range(
        &self,
        ids: RangeInclusive<StreamId>,
    ) -> impl Iterator<Item = Pending<'_>> {
        self.pending.range(ids).map(|(id, (consumer, delivery))| Pending {
            id: *id,
            consumer,
            delivery: *delivery,
        })
    }

    /// The entries in `ids` that one consumer holds.
    pub fn pending_of(
        &self,
        consumer: &[u8],
        ids: RangeInclusive<StreamId>,
    ) -> impl Iterator<Item = Pending<'_>> {
        let held = self.consumer(consumer).map(|consumer| consumer.pending_ids(ids));
        held.into_iter().flatten().filter_map(|id| self.pending(id))
    }

    /// The least and the greatest pending id.
    pub fn pending_bounds(&self) -> Option<(StreamId, StreamId)> {
        Some((self.pending.first()?.0, self.pending.last()?.0))
    }

    /// Makes `id` pending for `consumer`, taking it from whoever held it. Returns false, and changes
    /// nothing, if there is no such consumer.
    pub fn assign(&mut self, id: StreamId, consumer: &[u8], delivery: Delivery) -> bool {
        let Some(owner) = self.consumers.get_mut(consumer) else {
            return false;
        };
        owner.pending.insert(id, ());
        if let Some((previous, _)) = self.pending.insert(id, (owner.name.clone(), delivery))
            && *previous != *consumer
        {
            self.release(id, &previous);
        }
        true
    }

    /// Returns whether `id` was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some((owner, _)) = self.pending.remove(&id) else {
            return false;
        };
        self.release(id, &owner);
        true
    }

    fn release(&mut self, id: StreamId, consumer: &[u8]) {
        if let Some(consumer) = self.consumers.get_mut(consumer) {
            consumer.pending.remove(&id);
        }
    }

    pub fn consumer_count(&self) -> usize {
        self.consumers.len()
    }

    /// The consumers, ordered by name.
    pub fn consumers(&self) -> impl Iterator<Item = &Consumer> {
        self.consumers.iter().map(|(_, consumer)| consumer)
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    /// Notes that a consumer was seen. Returns true if that created it.
    pub fn mark_seen(&mut self, name: &[u8], now: i64) -> bool {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.seen_time = now;
            return false;
        }
        let name = Name::new(name);
        let consumer = Consumer {
            name: name.alias(),
            seen_time: now,
            active_time: None,
            pending: Tree::default(),
        };
        self.consumers.insert(name, consumer);
        true
    }

    /// Notes that a consumer got an entry.
    pub fn mark_active(&mut self, name: &[u8], now: i64) {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.active_time = Some(now);
        }
    }

    /// Removes a consumer with its pending entries, and returns how many it had.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        for (id, ()) in consumer.pending.iter() {
            self.pending.remove(id);
        }
        Some(consumer.pending_len())
    }

    pub(super) fn heap_size(&self, samples: usize) -> usize {
        let of_consumer = |consumer: &Consumer| consumer.pending.heap_size(1, |_| 0, |()| 0);
        self.pending.heap_size(1, |_| 0, |_| 0)
            + self.consumers.heap_size(samples, Name::heap_size, of_consumer)
    }
}
