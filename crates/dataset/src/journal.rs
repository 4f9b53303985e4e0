//! What a command has changed, noted by the dataset and acted on once the handler has returned.

use ochre_config::KeyspaceEvents as Class;
use ochre_storage::DbIndex;

/// The name and class of a keyspace notification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: Class,
    pub name: &'static str,
}

macro_rules! event_classes {
    ($($constructor:ident => $class:ident),*) => {$(
        pub const fn $constructor(name: &'static str) -> Self {
            Self { class: Class::$class, name }
        }
    )*};
}

impl Event {
    /// For a change that Redis does not announce.
    pub const SILENT: Self = Self { class: Class::empty(), name: "" };
    pub const DEL: Self = Self::generic("del");
    pub const EXPIRE: Self = Self::generic("expire");
    pub const PERSIST: Self = Self::generic("persist");
    pub const EXPIRED: Self = Self { class: Class::EXPIRED, name: "expired" };
    pub(crate) const EVICTED: Self = Self { class: Class::EVICTED, name: "evicted" };
    pub const NEW: Self = Self { class: Class::NEW_KEY, name: "new" };
    pub(crate) const MISS: Self = Self { class: Class::KEY_MISS, name: "keymiss" };

    event_classes!(generic => GENERIC, string => STRING, list => LIST, set => SET, hash => HASH, zset => SORTED_SET, stream => STREAM, module => MODULE);
}

bitflags::bitflags! {
    /// Whom a change to a key concerns, besides those who subscribe to its notification.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Reach: u8 {
        /// WATCH breaks, and cached copies are invalidated.
        const WATCHERS = 1 << 0;
        /// A blocked client may find something new.
        const WAITERS = 1 << 1;
    }
}

#[derive(Clone, Copy)]
pub enum Change {
    Key {
        db: DbIndex,
        event: Event,
        reach: Reach,
    },
    Flushed(DbIndex),
    /// The database now holds what another one held.
    Swapped(DbIndex),
}

#[derive(Default)]
pub struct Journal {
    /// While nobody watches, caches, blocks or subscribes, nothing is noted.
    pub has_audience: bool,
    /// Each change, with the length of its key.
    changes: Vec<(Change, usize)>,
    keys: Vec<u8>,
}

impl Journal {
    #[inline]
    pub(crate) fn note(&mut self, change: Change, key: &[u8]) {
        if self.has_audience {
            self.changes.push((change, key.len()));
            self.keys.extend_from_slice(key);
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Change, &[u8])> {
        self.changes
            .iter()
            .scan(&self.keys[..], |keys, (change, len)| Some((*change, keys.split_off(..*len)?)))
    }

    pub fn clear(&mut self) {
        self.changes.clear();
        self.changes.shrink_to(4096);
        self.keys.clear();
        self.keys.shrink_to(256 * 1024);
    }
}
