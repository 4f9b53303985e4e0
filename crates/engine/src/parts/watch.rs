//! WATCH: which clients' transactions a change to a key must stop.

use std::collections::BTreeMap;

use ochre_dataset::Dataset;
use ochre_storage::{DbIndex, HashMap, Key};

use crate::client::ClientId;

#[derive(Default)]
struct Watcher {
    keys: Vec<(DbIndex, Box<[u8]>)>,
    broken: bool,
}

/// The clients that watch one key, each with whether the key existed when it started to.
type Audience = HashMap<ClientId, bool>;

#[derive(Default)]
pub(crate) struct Watches {
    keys: BTreeMap<DbIndex, HashMap<Box<[u8]>, Audience>>,
    watchers: HashMap<ClientId, Watcher>,
}

fn exists(db: &Dataset, index: DbIndex, key: &[u8]) -> bool {
    db.keyspace().table(index).get(Key::new(key)).is_some_and(|entry| db.is_live(entry))
}

impl Watches {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.watchers.is_empty()
    }

    pub(crate) fn client_count(&self) -> usize {
        self.watchers.len()
    }

    pub(crate) fn key_count(&self) -> usize {
        self.keys.values().map(HashMap::len).sum()
    }

    pub(crate) fn watched_by(&self, id: ClientId) -> usize {
        self.watchers.get(&id).map_or(0, |watcher| watcher.keys.len())
    }

    pub(crate) fn add(&mut self, id: ClientId, db: &Dataset, key: &[u8]) {
        let index = db.view.db;
        let audience = self.keys.entry(index).or_default().entry(key.into()).or_default();
        audience.entry(id).or_insert_with(|| {
            self.watchers.entry(id).or_default().keys.push((index, key.into()));
            exists(db, index, key)
        });
    }

    pub(crate) fn clear(&mut self, id: ClientId) {
        for (index, key) in self.watchers.remove(&id).into_iter().flat_map(|watcher| watcher.keys) {
            let keys = self.keys.entry(index).or_default();
            if keys
                .get_mut(&key)
                .is_some_and(|audience| audience.remove(&id).is_some() && audience.is_empty())
            {
                keys.remove(&key);
            }
        }
    }

    /// Whether a key that the client watches has been changed.
    pub(crate) fn is_broken(&self, id: ClientId) -> bool {
        self.watchers.get(&id).is_some_and(|watcher| watcher.broken)
    }

    /// Whether a key that the client watches has expired, though it is not deleted yet.
    pub(crate) fn has_lapsed(&self, id: ClientId, db: &Dataset) -> bool {
        let mut keys = self.watchers.get(&id).into_iter().flat_map(|watcher| &watcher.keys);
        keys.any(|(index, key)| self.keys[index][key][&id] && !exists(db, *index, key))
    }

    pub(crate) fn touch(&mut self, db: &Dataset, index: DbIndex, key: &[u8]) {
        if let Some(audience) = self.keys.get(&index).and_then(|keys| keys.get(key)) {
            break_watches(&mut self.watchers, audience, exists(db, index, key));
        }
    }

    pub(crate) fn touch_all(&mut self, db: &Dataset, index: DbIndex) {
        for (key, audience) in self.keys.get(&index).into_iter().flatten() {
            break_watches(&mut self.watchers, audience, exists(db, index, key));
        }
    }
}

/// A key that was missing and still is has not changed, whatever happened to an expired entry.
fn break_watches(watchers: &mut HashMap<ClientId, Watcher>, audience: &Audience, exists: bool) {
    for (id, _) in audience.iter().filter(|(_, existed)| exists || **existed) {
        watchers.entry(*id).or_default().broken = true;
    }
}
