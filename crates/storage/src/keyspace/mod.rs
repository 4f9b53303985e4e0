//! The numbered databases. Every method that changes an entry first lets a running snapshot keep
//! the old one, and there is no other way to change an entry.

mod compaction;
mod snapshot;
#[cfg(test)]
mod tests;
mod weighing;

pub use self::compaction::Pass;
pub use self::snapshot::Progress;
use self::snapshot::{Snapshot, Walk};
pub use self::weighing::Weighing;
use crate::access::Access;
use crate::entry::Entry;
use crate::hashing::{Key, KeyHash, Partitioner};
use crate::table::{Slot, Table};
use crate::time::UnixMillis;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DbIndex(pub u32);

/// What two keyspaces must share for one to take the other's tables.
#[derive(Clone, Copy)]
pub struct Layout {
    pub databases: usize,
    pub partitioner: Option<Partitioner>,
}

impl Layout {
    /// A key's hash, with its partition if it has one.
    #[inline]
    pub fn hash(self, key: &[u8]) -> KeyHash {
        let hash = KeyHash::of(key);
        self.partitioner.map_or(hash, |partition_of| hash.with_partition(partition_of(key)))
    }
}

struct Db {
    table: Table<Entry>,
    /// Set until the running snapshot has been through this table. It follows the table through
    /// SWAPDB and FLUSHDB.
    walk: Option<Walk>,
}

impl Db {
    fn new(partitioner: Option<Partitioner>) -> Self {
        Self { table: partitioner.map_or_else(Table::default, Table::partitioned), walk: None }
    }
}

pub struct Keyspace {
    partitioner: Option<Partitioner>,
    dbs: Vec<Db>,
    snapshot: Snapshot,
    /// The database and the segment at which the search for expired keys goes on.
    sweep_at: (usize, usize),
}

/// What one step of the search for expired keys did.
pub struct Sweep {
    pub db: DbIndex,
    /// How many keys with a deadline it looked at.
    pub examined: usize,
}

impl Keyspace {
    pub fn new(databases: usize) -> Self {
        Self::with_layout(Layout { databases, partitioner: None })
    }

    pub fn with_layout(Layout { databases, partitioner }: Layout) -> Self {
        let dbs = (0..databases).map(|_| Db::new(partitioner)).collect();
        Self { partitioner, dbs, snapshot: Snapshot::default(), sweep_at: (0, 0) }
    }

    pub fn layout(&self) -> Layout {
        Layout { databases: self.dbs.len(), partitioner: self.partitioner }
    }

    pub fn databases(&self) -> impl ExactSizeIterator<Item = DbIndex> + use<> {
        (0..self.dbs.len() as u32).map(DbIndex)
    }

    /// One database, expired keys included.
    #[inline]
    pub fn table(&self, db: DbIndex) -> &Table<Entry> {
        &self.dbs[db.0 as usize].table
    }

    /// Makes room for `keys` keys, if the database is empty and it is known where they will go.
    pub fn reserve(&mut self, db: DbIndex, keys: usize) {
        let db = &mut self.dbs[db.0 as usize];
        if db.table.is_empty() && db.walk.is_none() && self.partitioner.is_none() {
            db.table = Table::with_capacity(keys);
        }
    }

    /// Changes the record of use, which is no part of a key's state.
    #[inline]
    pub fn touch(
        &mut self,
        db: DbIndex,
        slot: Slot,
        next: impl FnOnce(Access) -> Access,
    ) -> &Entry {
        let entry = self.dbs[db.0 as usize].table.at_mut(slot);
        entry.set_access(next(entry.access()));
        entry
    }

    /// Changes how an entry holds its value, and not the value.
    #[inline]
    pub fn reshape(&mut self, db: DbIndex, slot: Slot, reshape: impl FnOnce(&mut Entry)) {
        reshape(self.dbs[db.0 as usize].table.at_mut(slot));
    }

    /// Adds an entry whose key has this `hash` and is not there yet.
    #[inline]
    pub fn insert(&mut self, db: DbIndex, hash: KeyHash, mut entry: Entry) -> Slot {
        let db = &mut self.dbs[db.0 as usize];
        entry.set_skipped(db.is_ahead_of_snapshot(|| Key { bytes: entry.key(), hash }));
        db.table.insert_new(hash, entry)
    }

    /// An entry whose value may be changed. For its deadline, use [`Self::update`].
    #[inline]
    pub fn edit(&mut self, db: DbIndex, slot: Slot) -> &mut Entry {
        let db = &mut self.dbs[db.0 as usize];
        self.snapshot.preserve(db, slot);
        db.table.at_mut(slot)
    }

    /// Changes or replaces an entry in any way that keeps its key.
    #[inline]
    pub fn update<R>(
        &mut self,
        db: DbIndex,
        slot: Slot,
        change: impl FnOnce(&mut Entry) -> R,
    ) -> R {
        let db = &mut self.dbs[db.0 as usize];
        self.snapshot.preserve(db, slot);
        db.table.update(slot, |entry| {
            let skipped = entry.is_skipped();
            let result = change(entry);
            entry.set_skipped(skipped);
            result
        })
    }

    pub fn remove(&mut self, db: DbIndex, slot: Slot) -> Entry {
        let db = &mut self.dbs[db.0 as usize];
        self.snapshot.preserve(db, slot);
        db.table.remove_at(slot)
    }

    /// Empties a database. Returns its old table to be freed, unless the snapshot still needs it.
    pub fn flush(&mut self, db: DbIndex) -> Option<Table<Entry>> {
        let old = std::mem::replace(&mut self.dbs[db.0 as usize], Db::new(self.partitioner));
        if old.walk.is_none() {
            return Some(old.table);
        }
        self.snapshot.adopt(old);
        None
    }

    pub fn swap(&mut self, a: DbIndex, b: DbIndex) {
        self.dbs.swap(a.0 as usize, b.0 as usize);
    }

    /// Moves the expired keys of the next segment that may have any to `expired`. Returns `None`
    /// at the end of a round through all databases; the next call starts another.
    pub fn sweep(&mut self, now: UnixMillis, expired: &mut Vec<Entry>) -> Option<Sweep> {
        while let Some(db) = self.dbs.get_mut(self.sweep_at.0) {
            let (index, from) = self.sweep_at;
            let due = (db.table.timed_len() > 0).then(|| db.table.next_due_segment(from, now));
            let Some(segment) = due.flatten() else {
                self.sweep_at = (index + 1, 0);
                continue;
            };
            self.sweep_at = (index, segment + 1);
            let first = expired.len();
            let examined = db.table.sweep_segment(segment, now, expired);
            expired[first..].iter().for_each(|entry| _ = self.snapshot.save_if_unseen(db, entry));
            return Some(Sweep { db: DbIndex(index as u32), examined });
        }
        self.sweep_at = (0, 0);
        None
    }
}
