//! An exact cut of the keyspace, taken while it keeps changing.
//!
//! A cursor walks each table in position order. A key behind the cursor has been handed out, so it
//! may change freely. A key ahead of it is saved before its first change and then flagged, and so
//! is a key created there; the cursor skips flagged keys and clears the flag. Each key that existed
//! at the cut is therefore handed out once, as it was, and no flag outlasts the walk.

use super::weighing::Weighing;
use super::{Db, DbIndex, Keyspace};
use crate::entry::Entry;
use crate::hashing::Key;
use crate::memory::{Aside, Loan};
use crate::table::{Cursor, Slot, Table};

pub(super) struct Walk {
    /// The number that the table had at the cut.
    origin: DbIndex,
    cursor: Cursor,
}

#[derive(Default)]
pub(super) struct Snapshot {
    /// Entries as they were at the cut, which were changed before the cursor reached them.
    saved: Vec<(DbIndex, Loan<Entry>)>,
    adopted: Vec<Adopted>,
    /// Set when nobody wants the snapshot any more. The walk goes on only to clear flags.
    abandoned: bool,
    slots: Vec<Slot>,
}

/// A table that was flushed before the cursor had been through it.
struct Adopted {
    db: Db,
    /// Few tables ever need it to advance.
    weighing: Weighing,
}

pub enum Progress {
    Running,
    /// The cursor has finished with a flushed table, which the caller should free, and then drop
    /// what has been set aside for it.
    Released(Table<Entry>, Aside),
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
            self.saved.push((walk.origin, Loan::of(entry)));
        }
        unseen
    }

    pub(super) fn adopt(&mut self, db: Db) {
        self.adopted.push(Adopted { weighing: Weighing::new(&db.table), db });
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
    }

    /// Sets aside the memory of at most about `count` more keys in tables that were flushed during
    /// the snapshot. Returns false if there were none left.
    pub fn weigh_flushed(&mut self, count: usize) -> bool {
        let next = self.snapshot.adopted.iter_mut().find(|it| !it.weighing.is_done());
        next.map(|it| it.weighing.step(&it.db.table, count)).is_some()
    }

    /// Takes the entries that writes have saved for the snapshot. They are part of it, and pile up
    /// until they are taken. Each comes with the number that its database had at the cut.
    pub fn take_saved(&mut self) -> impl Iterator<Item = (DbIndex, Loan<Entry>)> + use<> {
        std::mem::take(&mut self.snapshot.saved).into_iter()
    }

    /// Moves the cursor over about `count` keys, and shows `visit` those that belong to the cut.
    /// The snapshot is whole once this has finished and [`Self::take_saved`] has been called.
    pub fn advance_snapshot(
        &mut self,
        count: usize,
        mut visit: impl FnMut(DbIndex, &Entry),
    ) -> Progress {
        let Snapshot { adopted, abandoned, slots, .. } = &mut self.snapshot;
        if let Some(done) = adopted.pop_if(|it| it.db.walk.is_none() || *abandoned) {
            let size = done.weighing.finish(&done.db.table);
            return Progress::Released(done.db.table, size);
        }
        // Flushed tables go first, since finishing one frees its memory.
        let mut dbs = adopted.last_mut().map(|it| &mut it.db).into_iter().chain(&mut self.dbs);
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
