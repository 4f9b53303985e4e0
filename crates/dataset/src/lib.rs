//! The keyspace as commands see it, and the only door to it.
//!
//! Reads here apply expiry and record use. Writes (`write`, `edit`) count the change, note it in
//! the journal for WATCH, tracking, blocked clients and notifications, and go through
//! [`Keyspace`], which preserves the old value for a snapshot. A handler does none of that itself.

#![forbid(unsafe_code)]

mod edit;
mod effect;
mod journal;
pub mod log;
mod reclaim;
mod slots;
mod write;

use ochre_config::Config;
use ochre_storage::access::Tracking;
use ochre_storage::hash::HashRef;
use ochre_storage::table::{Slot, Table};
use ochre_storage::{
    Collection, DbIndex, Entry, Key, Keyspace, Kind, Lookup, Pass, Str, UnixMillis, Value,
};
use ochre_system::System;

pub use self::edit::Edit;
pub use self::journal::{Change, Event, Journal, Reach};
use self::log::WriteLog;
pub use self::reclaim::{Free, Reclaimer};
pub use self::slots::partition;
pub use self::write::{Expiry, Payload};

/// The key holds another type than the one that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

type Result<T> = std::result::Result<T, WrongType>;

/// What becomes of a key whose deadline has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expired {
    Delete,
    /// It reads as missing but stays, because the dataset may not change by itself just now.
    Hide,
    /// It is live: a log is being replayed, and that log says when keys go.
    Keep,
}

#[derive(Clone, Copy, Default)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub expired: u64,
    pub evicted: u64,
}

/// The circumstances of the running command.
#[derive(Clone, Copy)]
pub struct View {
    pub db: DbIndex,
    /// Frozen through a transaction or a script, so that no key expires in the middle of one.
    pub now: UnixMillis,
    pub expired: Expired,
    /// Whether a lookup counts as a use of the key.
    pub touch: bool,
    /// Whether a lookup counts as a hit or a miss.
    pub count: bool,
}

#[derive(Clone, Copy)]
struct Settings {
    tracking: Tracking,
    free_expired: Free,
    free_evicted: Free,
    free_replaced: Free,
}

pub struct Dataset {
    keyspace: Keyspace,
    settings: Settings,
    /// Changes since the start. Save rules count these.
    changes: u64,
    /// Whether the running command has put its own effect in the log.
    effect_stated: bool,
    pub view: View,
    pub journal: Journal,
    pub log: WriteLog,
    pub counters: Counters,
    pub reclaimer: Reclaimer,
}

impl Settings {
    fn new(config: &Config) -> Self {
        let frequency = Tracking::Frequency {
            log_factor: config.lfu_log_factor,
            decay_minutes: config.lfu_decay_time,
        };
        Self {
            tracking: if config.maxmemory_policy.is_lfu() { frequency } else { Tracking::Recency },
            free_expired: Free::lazily_if(config.lazyfree_lazy_expire),
            free_evicted: Free::lazily_if(config.lazyfree_lazy_eviction),
            free_replaced: Free::lazily_if(config.lazyfree_lazy_server_del),
        }
    }
}

impl Dataset {
    pub fn new(config: &Config, system: System, now: UnixMillis) -> Self {
        Self {
            keyspace: Keyspace::with_layout(slots::layout(config)),
            settings: Settings::new(config),
            changes: 0,
            effect_stated: false,
            view: View { db: DbIndex(0), now, expired: Expired::Delete, touch: true, count: false },
            journal: Journal::default(),
            log: WriteLog::default(),
            counters: Counters::default(),
            reclaimer: Reclaimer::new(system),
        }
    }

    pub fn configure(&mut self, config: &Config) {
        self.settings = Settings::new(config);
    }

    #[inline]
    pub fn now(&self) -> UnixMillis {
        self.view.now
    }

    #[inline]
    pub fn changes(&self) -> u64 {
        self.changes
    }

    pub fn tracking(&self) -> Tracking {
        self.settings.tracking
    }

    pub fn keyspace(&self) -> &Keyspace {
        &self.keyspace
    }

    /// Changes where entries lie in memory, and nothing else: see [`Keyspace::compact`].
    pub fn compact(&mut self, pass: Pass, count: usize) -> (usize, Option<Pass>) {
        self.keyspace.compact(pass, count)
    }

    /// See [`Keyspace::weigh_flushed`].
    pub fn weigh_flushed(&mut self, count: usize) -> bool {
        self.keyspace.weigh_flushed(count)
    }

    /// The selected database, with keys that have expired: filter with [`Self::is_live`].
    #[inline]
    pub fn table(&self) -> &Table<Entry> {
        self.keyspace.table(self.view.db)
    }

    /// The database with this number, if there is one.
    pub fn index(&self, number: i64) -> Option<DbIndex> {
        self.keyspace.databases().nth(number.try_into().ok()?)
    }

    /// Runs `act` with another database selected.
    pub fn within<R>(&mut self, db: DbIndex, act: impl FnOnce(&mut Self) -> R) -> R {
        let selected = std::mem::replace(&mut self.view.db, db);
        let result = act(self);
        self.view.db = selected;
        result
    }

    #[inline]
    pub fn is_live(&self, entry: &Entry) -> bool {
        !entry.is_expired(self.view.now) || self.view.expired == Expired::Keep
    }

    /// Whether the command comes from a log, which must be obeyed as it stands.
    pub fn is_replaying(&self) -> bool {
        self.view.expired == Expired::Keep
    }

    /// Whether giving a key this deadline should delete it instead.
    pub fn is_past(&self, deadline: UnixMillis) -> bool {
        deadline <= self.view.now && self.view.expired != Expired::Keep
    }

    /// A live key, with no side effect at all.
    pub fn peek(&self, key: Key<'_>) -> Option<&Entry> {
        self.peek_in(self.view.db, key)
    }

    pub fn peek_in(&self, db: DbIndex, key: Key<'_>) -> Option<&Entry> {
        self.keyspace.table(db).get(key).filter(|entry| self.is_live(entry))
    }

    /// Finds a live key, and deletes one that has expired.
    #[inline]
    fn find(&mut self, key: Key<'_>) -> Option<Slot> {
        let slot = self.table().find(key)?;
        if self.is_live(self.table().at(slot)) {
            return Some(slot);
        } else if self.view.expired == Expired::Delete {
            self.expire(slot);
        }
        None
    }

    #[inline]
    fn find_counted(&mut self, key: Key<'_>) -> Option<Slot> {
        let slot = self.find(key);
        if self.view.count && slot.is_some() {
            self.counters.hits += 1;
        } else if self.view.count {
            self.counters.misses += 1;
            self.announce(key, Event::MISS);
        }
        slot
    }

    #[inline]
    fn touch(&mut self, slot: Slot) -> &Entry {
        let (View { db, now, touch, .. }, tracking) = (self.view, self.settings.tracking);
        self.keyspace.touch(
            db,
            slot,
            |access| if touch { tracking.next(access, now) } else { access },
        )
    }

    /// A key of any type. This counts as a use.
    #[inline]
    pub fn entry(&mut self, key: Key<'_>) -> Option<&Entry> {
        let slot = self.find_counted(key)?;
        Some(self.touch(slot))
    }

    /// A key of any type, without counting as a use: for TYPE, TTL, OBJECT and the like.
    pub fn inspect(&mut self, key: Key<'_>) -> Option<&Entry> {
        let slot = self.find_counted(key)?;
        Some(self.table().at(slot))
    }

    #[inline]
    pub fn string(&mut self, key: Key<'_>) -> Result<Option<Str<'_>>> {
        match self.entry(key).map(Entry::value) {
            None => Ok(None),
            Some(Value::String(string)) => Ok(Some(string)),
            Some(_) => Err(WrongType),
        }
    }

    #[inline]
    pub fn hash(&mut self, key: Key<'_>) -> Result<Option<HashRef<'_>>> {
        match self.entry(key).map(Entry::value) {
            None => Ok(None),
            Some(Value::Hash(hash)) => Ok(Some(hash)),
            Some(_) => Err(WrongType),
        }
    }

    #[inline]
    pub fn get<T: Collection>(&mut self, key: Key<'_>) -> Result<Option<&T>> {
        self.entry(key).map(typed).transpose()
    }

    /// Several keys of any type at once.
    pub fn entries(&mut self, keys: &[Key<'_>]) -> Vec<Option<&Entry>> {
        keys.iter().for_each(|key| _ = self.entry(*key));
        keys.iter().map(|key| self.peek(*key)).collect()
    }

    /// Several keys of one type at once.
    pub fn get_many<T: Collection>(&mut self, keys: &[Key<'_>]) -> Result<Vec<Option<&T>>> {
        self.entries(keys).into_iter().map(|entry| entry.map(typed).transpose()).collect()
    }

    /// Starts loading the memory that lookups of `keys` will read, for a command with many.
    pub fn prefetch(&self, keys: &mut [Key<'_>]) {
        let table = self.table();
        keys.iter_mut().for_each(|key| *key = table.prepare(*key));
        ochre_storage::prefetch(
            keys.iter().map(|key| (table, Lookup { key: key.hash, member: None })),
        );
    }
}

#[inline]
fn typed<T: Collection>(entry: &Entry) -> Result<&T> {
    const { assert!(!matches!(T::KIND, Kind::Hash), "a hash may be inline: use Dataset::hash") };
    entry.as_object().and_then(T::of).ok_or(WrongType)
}
