//! The keys that clients have written on a writable replica. No primary will expire them.

use std::collections::{BTreeMap, BTreeSet};

use ochre_dataset::{Dataset, Expired};
use ochre_storage::{DbIndex, Key, UnixMillis};

const KEYS_PER_SLICE: usize = 256;

type Name = (DbIndex, Box<[u8]>);

#[derive(Default)]
pub struct OwnKeys {
    deadlines: BTreeMap<Name, UnixMillis>,
    by_deadline: BTreeSet<(UnixMillis, Name)>,
}

impl OwnKeys {
    pub(crate) fn len(&self) -> usize {
        self.deadlines.len()
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::default();
    }

    /// Follows a client's change to a key.
    pub fn note(&mut self, db: &Dataset, index: DbIndex, key: &[u8]) {
        let name = (index, Box::from(key));
        if let Some(old) = self.deadlines.remove(&name) {
            self.by_deadline.remove(&(old, name.clone()));
        }
        let entry = db.keyspace().table(index).get(Key::new(key));
        if let Some(deadline) = entry.and_then(|entry| entry.deadline()) {
            self.deadlines.insert(name.clone(), deadline);
            self.by_deadline.insert((deadline, name));
        }
    }

    fn pop_due(&mut self, now: UnixMillis) -> Option<(UnixMillis, Name)> {
        self.by_deadline.first().filter(|(deadline, _)| *deadline < now)?;
        self.by_deadline.pop_first().inspect(|(_, name)| _ = self.deadlines.remove(name))
    }

    /// Deletes some of those that are due.
    #[inline]
    pub fn expire(&mut self, db: &mut Dataset) {
        if self.deadlines.is_empty() {
            return;
        }
        let view = db.view;
        (db.view.expired, db.view.count) = (Expired::Delete, false);
        let due = std::iter::from_fn(|| self.pop_due(view.now));
        for (deadline, (index, key)) in due.take(KEYS_PER_SLICE) {
            db.view.db = index;
            let key = Key::new(&key);
            // With another deadline, the key has become the primary's since.
            if db.table().get(key).is_some_and(|entry| entry.deadline() == Some(deadline)) {
                db.inspect(key);
                db.log.commit();
            }
        }
        db.view = view;
    }
}
