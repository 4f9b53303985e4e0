//! An exact cut of the keyspace, taken while it keeps changing.
//!
//! A cursor walks each table in position order. A key behind the cursor has been handed out, so it
//! may change freely. A key ahead of it is saved before its first change and then flagged, and so
//! is a key created there; the cursor skips flagged keys and clears the flag. Each key that existed
//! at the cut is therefore handed out once, as it was, and no flag outlasts the walk.

use super::{Db, DbIndex, Keyspace};
use crate::entry::Entry;
use crate::hashing::Key;
use crate::table::{Cursor, Slot, Table};

pub(super) struct Walk {
    /// The number that the table had at the cut.
    origin: DbIndex,
    cursor: Cursor,
}

#[derive(Default)]
pub(super) struct Snapshot {
    /// Entries as they were at the cut, which were changed before the cursor reached them.
    saved: Vec<(DbIndex, Entry)>,
    saved_size: usize,
    /// Tables that were flushed before the cursor had been through them, with their rough sizes.
    adopted: Vec<(Db, usize)>,
    /// Set when nobody wants the snapshot any more. The walk goes on only to clear flags.
    abandoned: bool,
    slots: Vec<Slot>,
}

pub enum Progress {
    Running,
    /// The cursor has finished with a flushed table, which the caller should free.
    Released(Table<Entry>),
    Finished,
}

impl Db {
    #[inline]
    pub(super) fn is_ahead_of_snapshot<'k>(&self, key: impl FnOnce() -> Key<'k>) -> bool {
        self.walk.as_ref().is_some_and(|walk| !self.table.is_behind(walk.cursor, key()))
    }
}

impl Snapshot {
    #[inline]
    pub(super) fn preserve(&mut self, db: &mut Db, slot: Slot) {
        if db.walk.is_some() && self.save_if_unseen(db, db.table.at(slot)) {
            db.table.at_mut(slot).set_skipped(true);
        }
    }

    pub(super) fn save_if_unseen(&mut self, db: &Db, entry: &Entry) -> bool {
        let Some(walk) = db.walk.as_ref().filter(|_| !self.abandoned) else { return false };
        let unseen = !entry.is_skipped() && db.is_ahead_of_snapshot(|| Key::new(entry.key()));
        if unseen {
            self.saved_size += entry.heap_size(1);
            self.saved.push((walk.origin, entry.clone()));
        }
        unseen
    }

    pub(super) fn adopt(&mut self, db: Db) {
        const SAMPLES: usize = 256;
        let table = &db.table;
        let sampled: usize = if table.len() <= SAMPLES {
            table.iter().map(|entry| entry.heap_size(1)).sum()
        } else {
            let samples = std::iter::from_fn(|| table.random()).take(SAMPLES);
            samples.map(|slot| table.at(slot).heap_size(1)).sum::<usize>() / SAMPLES * table.len()
        };
        let size = table.overhead() + sampled;
        self.adopted.push((db, size));
    }
}

impl Keyspace {
    /// Whether a snapshot is running. Only one can run at a time.
    pub fn is_snapshotting(&self) -> bool {
        let Snapshot { saved, adopted, .. } = &self.snapshot;
        !saved.is_empty() || !adopted.is_empty() || self.dbs.iter().any(|db| db.walk.is_some())
    }

    /// Puts a loaded table in place of a database's. The result is that of [`Self::flush`].
    pub fn replace(&mut self, db: DbIndex, table: Table<Entry>) -> Option<Table<Entry>> {
        let old = self.flush(db);
        self.dbs[db.0 as usize].table = table;
        old
    }

    /// Makes the cut. Call [`Self::advance_snapshot`] until it finishes before making another.
    pub fn begin_snapshot(&mut self) {
        assert!(!self.is_snapshotting(), "one snapshot at a time");
        self.snapshot.abandoned = false;
        for (index, db) in self.dbs.iter_mut().enumerate().filter(|(_, db)| !db.table.is_empty()) {
            db.walk = Some(Walk { origin: DbIndex(index as u32), cursor: Cursor::START });
        }
    }

    /// Stops saving and handing out entries. The snapshot must still be advanced to its end.
    pub fn abandon_snapshot(&mut self) {
        self.snapshot.abandoned = true;
        self.snapshot.saved = Vec::new();
        self.snapshot.saved_size = 0;
    }

    /// About how many bytes only the snapshot keeps alive: saved entries and flushed tables.
    pub fn saved_size(&self) -> usize {
        self.snapshot.saved_size + self.snapshot.adopted.iter().map(|(_, size)| size).sum::<usize>()
    }

    /// Takes the entries that writes have saved for the snapshot. They are part of it, and pile up
    /// until they are taken. Each comes with the number that its database had at the cut.
    pub fn take_saved(&mut self) -> std::vec::Drain<'_, (DbIndex, Entry)> {
        self.snapshot.saved_size = 0;
        self.snapshot.saved.drain(..)
    }

    /// Moves the cursor over about `count` keys, and shows `visit` those that belong to the cut.
    /// The snapshot is whole once this has finished and [`Self::take_saved`] has been called.
    pub fn advance_snapshot(
        &mut self,
        count: usize,
        mut visit: impl FnMut(DbIndex, &Entry),
    ) -> Progress {
        let Snapshot { adopted, abandoned, slots, .. } = &mut self.snapshot;
        if let Some((done, _)) = adopted.pop_if(|(db, _)| db.walk.is_none() || *abandoned) {
            return Progress::Released(done.table);
        }
        // Flushed tables go first, since finishing one frees its memory.
        let mut dbs = adopted.last_mut().map(|(db, _)| db).into_iter().chain(&mut self.dbs);
        let next = dbs.find_map(|db| Some((db.walk.take()?, db)));
        let Some((Walk { origin, cursor }, Db { table, walk })) = next else {
            return Progress::Finished;
        };
        let cursor = table.scan_slots(cursor, count, slots);
        for slot in slots.drain(..) {
            let entry = table.at(slot);
            if entry.is_skipped() {
                table.at_mut(slot).set_skipped(false);
            } else if !*abandoned {
                visit(origin, entry);
            }
        }
        *walk = (cursor != Cursor::START).then_some(Walk { origin, cursor });
        Progress::Running
    }
}
