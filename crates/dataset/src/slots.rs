//! The keys of a cluster's node, by hash slot. Each slot is a partition of the one database.

use ochre_config::Config;
use ochre_protocol::Slot;
use ochre_storage::table::Cursor;
use ochre_storage::{Entry, Layout, Partition};

use crate::{Dataset, Event, Free};

const _: () = assert!(Slot::COUNT == Partition::COUNT);

pub(crate) fn layout(config: &Config) -> Layout {
    if config.cluster_enabled {
        Layout { databases: 1, partitioner: Some(|key| partition(Slot::of(key))) }
    } else {
        Layout { databases: config.databases, partitioner: None }
    }
}

#[inline]
pub fn partition(slot: Slot) -> Partition {
    Partition::new(slot.number())
}

impl Dataset {
    /// With keys that have expired.
    pub fn slot_len(&self, slot: Slot) -> usize {
        self.table().partition_len(partition(slot))
    }

    /// With keys that have expired.
    pub fn in_slot(&self, slot: Slot) -> impl Iterator<Item = &Entry> {
        self.table().in_partition(partition(slot))
    }

    /// Deletes up to `most` of a slot's keys, as the server's own doing and with no keyspace event.
    /// Returns how many.
    pub fn drop_from_slot(&mut self, slot: Slot, most: usize) -> usize {
        // If a command has led to this, the deletions are its effect, and part of its unit.
        self.effect_stated = true;
        let is_in_unit = self.log.has_uncommitted();
        let mut cursor = Cursor::start_of(partition(slot));
        let count = most.min(self.slot_len(slot));
        let kept = self.slot_len(slot) - count;
        while self.slot_len(slot) > kept {
            let mut first = None;
            let next = self.table().scan_bucket(cursor, |place, _| first = first.or(Some(place)));
            let Some(place) = first else {
                cursor = next;
                continue;
            };
            let entry = self.keyspace.remove(self.view.db, place);
            self.changes += 1;
            self.discard(self.view.db, entry, Event::SILENT, Free::InBackground);
            if !is_in_unit {
                self.log.commit();
            }
        }
        count
    }
}
