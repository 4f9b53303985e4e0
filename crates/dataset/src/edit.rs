//! The guard through which a value is changed in place.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use ochre_storage::table::Slot;
use ochre_storage::{Collection, Entry, Key, Kind, Object, RawString, Value};

use crate::{Dataset, Event, Reach, Result, WrongType};

/// Reading through the guard changes nothing. The first mutable use counts as one change, unless
/// [`Edit::count_changes`] says otherwise, so forgetting that call errs on the safe side.
///
/// When the guard drops, the change is noted, and a collection that became empty is deleted. A key
/// that was created for the guard and then not changed disappears without a trace.
pub struct Edit<'a, T> {
    db: &'a mut Dataset,
    key: Key<'a>,
    slot: Slot,
    event: Event,
    reach: Reach,
    created: bool,
    written: bool,
    changes: Option<usize>,
    kind: PhantomData<T>,
}

impl Dataset {
    /// A collection to change, if the key exists.
    #[inline]
    pub fn edit<'a, T: Collection>(
        &'a mut self,
        key: Key<'a>,
        event: Event,
    ) -> Result<Option<Edit<'a, T>>> {
        self.find(key).map(|slot| self.guard_existing(key, slot, T::KIND, event)).transpose()
    }

    /// A collection to change, which starts empty if the key does not exist.
    #[inline]
    pub fn edit_or_create<'a, T: Collection + Default>(
        &'a mut self,
        key: Key<'a>,
        event: Event,
    ) -> Result<Edit<'a, T>> {
        self.guard_or_create(key, T::KIND, event, || T::default().into_object())
    }

    /// A string to change in place, which starts empty if the key does not exist.
    pub fn edit_string<'a>(
        &'a mut self,
        key: Key<'a>,
        event: Event,
    ) -> Result<Edit<'a, RawString>> {
        self.guard_or_create(key, Kind::String, event, || Object::String(Vec::new().into()))
    }

    #[inline]
    fn guard_or_create<'a, T>(
        &'a mut self,
        key: Key<'a>,
        kind: Kind,
        event: Event,
        empty: impl FnOnce() -> Object,
    ) -> Result<Edit<'a, T>> {
        if let Some(slot) = self.find_or_vacate(key) {
            return self.guard_existing(key, slot, kind, event);
        }
        let slot = self.create(key, Entry::object(key.bytes, empty(), None));
        Ok(Edit::new(self, key, slot, event, true))
    }

    #[inline]
    fn guard_existing<'a, T>(
        &'a mut self,
        key: Key<'a>,
        slot: Slot,
        kind: Kind,
        event: Event,
    ) -> Result<Edit<'a, T>> {
        if self.touch(slot).value().kind() != kind {
            return Err(WrongType);
        } else if kind == Kind::Hash {
            self.keyspace.reshape(self.view.db, slot, Entry::expand);
        }
        Ok(Edit::new(self, key, slot, event, false))
    }
}

impl<'a, T> Edit<'a, T> {
    #[inline]
    fn new(db: &'a mut Dataset, key: Key<'a>, slot: Slot, event: Event, created: bool) -> Self {
        let reach = Reach::all();
        Self {
            db,
            key,
            slot,
            event,
            reach,
            created,
            written: false,
            changes: None,
            kind: PhantomData,
        }
    }

    /// Whether the key did not exist before this guard.
    pub fn is_new(&self) -> bool {
        self.created
    }

    /// States how many elements changed. With 0, the key counts as untouched.
    #[inline]
    pub fn count_changes(&mut self, changes: usize) {
        self.changes = Some(changes);
    }

    /// For a change to a stream's groups, which breaks no WATCH and invalidates no cache.
    pub fn spare_watchers(&mut self) {
        self.reach -= Reach::WATCHERS;
    }

    /// For a change that gives no blocked reader anything new.
    pub fn spare_waiters(&mut self) {
        self.reach -= Reach::WAITERS;
    }

    #[inline]
    fn entry(&self) -> &Entry {
        self.db.table().at(self.slot)
    }

    #[inline]
    fn entry_mut(&mut self) -> &mut Entry {
        self.written = true;
        self.db.keyspace.edit(self.db.view.db, self.slot)
    }
}

const TYPE_CHECKED: &str = "the type was checked when the guard was made";

impl Edit<'_, RawString> {
    pub fn bytes(&self) -> &[u8] {
        match self.entry().value() {
            Value::String(string) => string.bytes(),
            _ => unreachable!("{TYPE_CHECKED}"),
        }
    }

    pub fn make_mut(&mut self) -> &mut Vec<u8> {
        self.entry_mut().raw_string_mut().expect(TYPE_CHECKED).make_mut()
    }
}

impl<T: Collection> Deref for Edit<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.entry().as_object().and_then(T::of).expect(TYPE_CHECKED)
    }
}

impl<T: Collection> DerefMut for Edit<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        self.entry_mut().as_object_mut().and_then(T::of_mut).expect(TYPE_CHECKED)
    }
}

impl<T> Drop for Edit<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let changes = self.changes.unwrap_or(self.written.into());
        let spent = self.entry().value().is_spent();
        let stillborn = self.created && (spent || changes == 0);
        if spent || stillborn {
            self.db.keyspace.remove(self.db.view.db, self.slot);
        } else {
            self.db.keyspace.reshape(self.db.view.db, self.slot, Entry::compact);
        }
        if stillborn || changes == 0 && !spent {
            return;
        }
        self.db.changes += changes.max(1) as u64;
        if self.created {
            self.db.announce(self.key, Event::NEW);
        }
        self.db.note(self.key.bytes, self.event, self.reach);
        if spent {
            self.db.announce(self.key, Event::DEL);
        }
    }
}
