//! The keys that clients have written on a writable replica. No primary will expire them.

use std::collections::{BTreeMap, BTreeSet};

use ochre_dataset::{Dataset, Expired};
use ochre_storage::{DbIndex, Key, UnixMillis};

use crate::context::Turn;

const KEYS_PER_SLICE: usize = 256;

type Name = (DbIndex, Box<[u8]>);

#[derive(Default)]
pub(crate) struct OwnKeys {
    deadlines: BTreeMap<Name, UnixMillis>,
    by_deadline: BTreeSet<(UnixMillis, Name)>,
}

impl OwnKeys {
    pub(super) fn len(&self) -> usize {
        self.deadlines.len()
    }

    pub(super) fn clear(&mut self) {
        *self = Self::default();
    }

    /// Follows a client's change to a key.
    pub(crate) fn note(&mut self, db: &Dataset, index: DbIndex, key: &[u8]) {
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
}

pub(super) fn expire(Turn { db, server }: &mut Turn<'_>) {
    if server.replication.own_keys.deadlines.is_empty() || server.pause.is_active() {
        return;
    }
    let view = db.view;
    (db.view.expired, db.view.count) = (Expired::Delete, false);
    let due = std::iter::from_fn(|| server.replication.own_keys.pop_due(view.now));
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
