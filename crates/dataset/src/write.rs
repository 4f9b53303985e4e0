//! Changes to whole keys and databases.

use bytes::Bytes;
use ochre_protocol::LARGE;
use ochre_storage::table::Slot;
use ochre_storage::{Collection, DbIndex, Entry, Key, Keyspace, Object, UnixMillis};

use crate::{Change, Dataset, Event, Free, Reach};

/// A string to be stored, with the buffer to adopt if it has one to itself.
#[derive(Clone, Copy)]
pub struct Payload<'a> {
    pub bytes: &'a [u8],
    pub buffer: Option<&'a Bytes>,
}

impl<'a> From<&'a [u8]> for Payload<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self { bytes, buffer: None }
    }
}

/// The deadline that a key has after a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    Keep,
    Never,
    At(UnixMillis),
}

impl Expiry {
    #[inline]
    fn applied_to(self, current: Option<UnixMillis>) -> Option<UnixMillis> {
        match self {
            Self::Keep => current,
            Self::Never => None,
            Self::At(deadline) => Some(deadline),
        }
    }
}

#[inline]
fn string_entry(key: Key<'_>, value: Payload<'_>, deadline: Option<UnixMillis>) -> Entry {
    match value.buffer.filter(|buffer| buffer.len() >= LARGE) {
        Some(buffer) => Entry::object(key.bytes, Object::String(buffer.clone().into()), deadline),
        None => Entry::string(key.bytes, value.bytes, deadline),
    }
}

impl Dataset {
    #[inline]
    pub(crate) fn note(&mut self, key: &[u8], event: Event, reach: Reach) {
        self.journal.note(Change::Key { db: self.view.db, event, reach }, key);
    }

    #[inline]
    fn changed(&mut self, key: Key<'_>, event: Event) {
        self.changes += 1;
        self.note(key.bytes, event, Reach::all());
    }

    /// A further notification, for a change that has more than one.
    #[inline]
    pub fn announce(&mut self, key: Key<'_>, event: Event) {
        self.note(key.bytes, event, Reach::empty());
    }

    /// Counts a change to something that is saved with the keys, such as a function library.
    pub fn count_change(&mut self) {
        self.changes += 1;
    }

    /// Finds a key that is about to be created if it is missing, so a hidden one has to go too.
    #[inline]
    pub(crate) fn find_or_vacate(&mut self, key: Key<'_>) -> Option<Slot> {
        let slot = self.table().find(key)?;
        if self.is_live(self.table().at(slot)) {
            return Some(slot);
        }
        self.expire(slot);
        None
    }

    #[inline]
    pub(crate) fn create(&mut self, key: Key<'_>, mut entry: Entry) -> Slot {
        entry.set_access(self.settings.tracking.first(self.view.now));
        self.keyspace.insert(self.view.db, key.hash, entry)
    }

    /// Sets a key to a string, whatever it held. A value of the same length is overwritten in place.
    #[inline]
    pub fn set_string<'v>(
        &mut self,
        key: Key<'_>,
        value: impl Into<Payload<'v>>,
        expiry: Expiry,
        event: Event,
    ) {
        let value = value.into();
        match self.find_or_vacate(key) {
            None => {
                self.create(key, string_entry(key, value, expiry.applied_to(None)));
                self.announce(key, Event::NEW);
            }
            Some(slot) => {
                let (tracking, now) = (self.settings.tracking, self.view.now);
                let replaced = self.keyspace.update(self.view.db, slot, |entry| {
                    let deadline = expiry.applied_to(entry.deadline());
                    let access = tracking.next(entry.access(), now);
                    let replaced = match entry.inline_string_mut() {
                        Some(old) if old.len() == value.bytes.len() => {
                            old.copy_from_slice(value.bytes);
                            entry.set_deadline(deadline);
                            None
                        }
                        _ => Some(std::mem::replace(entry, string_entry(key, value, deadline))),
                    };
                    entry.set_access(access);
                    replaced
                });
                if let Some(old) = replaced {
                    self.reclaimer.free_entry(old, self.settings.free_replaced);
                }
            }
        }
        self.changed(key, event);
    }

    /// Puts an entry, built for this key, in place of whatever the key held. It keeps its own
    /// deadline and record of use.
    pub fn put(&mut self, key: Key<'_>, entry: Entry, event: Event) {
        debug_assert_eq!(key.bytes, entry.key());
        match self.find_or_vacate(key) {
            None => {
                self.keyspace.insert(self.view.db, key.hash, entry);
                self.announce(key, Event::NEW);
            }
            Some(slot) => {
                let old =
                    self.keyspace.update(self.view.db, slot, |old| std::mem::replace(old, entry));
                self.reclaimer.free_entry(old, self.settings.free_replaced);
            }
        }
        self.changed(key, event);
    }

    /// Stores the result of a command, with no deadline. An empty result deletes the key instead.
    pub fn store(&mut self, key: Key<'_>, value: impl Collection, event: Event) {
        self.store_object(key, value.into_object(), event);
    }

    pub fn store_object(&mut self, key: Key<'_>, object: Object, event: Event) {
        if object.view().is_spent() {
            self.delete(key, self.settings.free_replaced);
        } else {
            let mut entry = Entry::object(key.bytes, object, None);
            entry.set_access(self.settings.tracking.first(self.view.now));
            self.put(key, entry, event);
        }
    }

    /// Removes a key and hands over its entry.
    pub fn take(&mut self, key: Key<'_>, event: Event) -> Option<Entry> {
        let slot = self.find(key)?;
        self.changed(key, event);
        Some(self.keyspace.remove(self.view.db, slot))
    }

    /// Returns whether the key existed.
    pub fn delete(&mut self, key: Key<'_>, free: Free) -> bool {
        self.take(key, Event::DEL).map(|entry| self.reclaimer.free_entry(entry, free)).is_some()
    }

    /// Gives a key a deadline, or deletes it if that has passed, and logs which it was.
    pub fn expire_at(&mut self, key: Key<'_>, deadline: UnixMillis) {
        if self.is_past(deadline) {
            if self.delete(key, self.settings.free_expired) {
                self.log_as([self.settings.free_expired.command(), key.bytes]);
            }
        } else if self.set_deadline(key, Some(deadline), Event::EXPIRE) {
            self.log_as([
                b"PEXPIREAT",
                key.bytes,
                itoa::Buffer::new().format(deadline.0).as_bytes(),
            ]);
        }
    }

    /// Takes away a key's deadline. Returns whether it had one.
    pub fn persist(&mut self, key: Key<'_>) -> bool {
        self.set_deadline(key, None, Event::PERSIST)
    }

    fn set_deadline(&mut self, key: Key<'_>, deadline: Option<UnixMillis>, event: Event) -> bool {
        let Some(slot) = self.find(key) else { return false };
        let changes = self.table().at(slot).deadline().or(deadline).is_some();
        if changes {
            self.keyspace.update(self.view.db, slot, |entry| entry.set_deadline(deadline));
            self.changes += 1;
            self.note(key.bytes, event, Reach::WATCHERS);
        }
        changes
    }

    pub fn flush(&mut self, db: DbIndex, free: Free) {
        self.changes += (self.keyspace.table(db).len() as u64).max(1);
        self.journal.note(Change::Flushed(db), &[]);
        if let Some(table) = self.keyspace.flush(db) {
            self.reclaimer.free_table(table, free);
        }
    }

    pub fn swap(&mut self, a: DbIndex, b: DbIndex) {
        self.changes += 1;
        if a != b {
            self.keyspace.swap(a, b);
            self.journal.note(Change::Swapped(a), &[]);
            self.journal.note(Change::Swapped(b), &[]);
        }
    }

    /// The keyspace with no door: to drive a snapshot, or to fill and then [`Self::note_loaded`].
    pub fn keyspace_for_persistence(&mut self) -> &mut Keyspace {
        &mut self.keyspace
    }

    pub fn is_empty(&self) -> bool {
        self.keyspace.databases().all(|db| self.keyspace.table(db).is_empty())
    }

    /// Takes the keys of `fresh` in place of all that there are. Nothing is logged.
    pub fn replace_all(&mut self, mut fresh: Keyspace) {
        // The keyspace itself stays, because a snapshot may be running on it.
        for db in fresh.databases() {
            let table = fresh.flush(db).unwrap_or_default();
            self.changes += (table.len() as u64).max(self.keyspace.table(db).len() as u64);
            if let Some(old) = self.keyspace.replace(db, table) {
                self.reclaimer.free_table(old, Free::InBackground);
            }
        }
        self.note_loaded();
    }

    /// Tells whoever waits on keys that any of them may have changed.
    pub fn note_loaded(&mut self) {
        self.keyspace.databases().for_each(|db| self.journal.note(Change::Swapped(db), &[]));
    }

    #[cold]
    pub(crate) fn expire(&mut self, slot: Slot) {
        let entry = self.keyspace.remove(self.view.db, slot);
        self.counters.expired += 1;
        self.discard(self.view.db, entry, Event::EXPIRED, self.settings.free_expired);
    }

    /// Deletes the expired keys of one segment. Returns how many keys it looked at and how many it
    /// deleted, or `None` at the end of a round through all databases.
    pub fn expire_some(&mut self) -> Option<(usize, usize)> {
        let mut expired = Vec::new();
        let sweep = self.keyspace.sweep(self.view.now, &mut expired)?;
        let deleted = expired.len();
        self.counters.expired += deleted as u64;
        for entry in expired {
            self.discard(sweep.db, entry, Event::EXPIRED, self.settings.free_expired);
            self.log.commit();
        }
        Some((sweep.examined, deleted))
    }

    pub fn evict(&mut self, db: DbIndex, slot: Slot) {
        let entry = self.keyspace.remove(db, slot);
        self.counters.evicted += 1;
        self.discard(db, entry, Event::EVICTED, self.settings.free_evicted);
        self.log.commit();
    }

    /// Accounts for a key that the server itself removed.
    pub(crate) fn discard(&mut self, db: DbIndex, entry: Entry, event: Event, free: Free) {
        self.journal.note(Change::Key { db, event, reach: Reach::all() }, entry.key());
        self.log.append_for_all(db, &[free.command(), entry.key()]);
        self.reclaimer.free_entry(entry, free);
    }
}
