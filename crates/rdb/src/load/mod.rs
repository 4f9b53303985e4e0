//! Fills a keyspace from RDB data. The caller reads, checks and decodes it into finished entries with
//! their hashes, and a job puts them in their places meanwhile.

use std::io::{self, Read};
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ochre_storage::access::Tracking;
use ochre_storage::table::Item;
use ochre_storage::{DbIndex, Entry, Key, KeyHash, Keyspace, Layout, UnixMillis};
use ochre_system::{Sender, System};

use crate::{Checksum, Limits, Preamble, Reader, Record, Usage, Version};

const BATCH_KEYS: usize = 4096;
/// A batch also ends after this much input, so that progress shows when values are large.
const BATCH_BYTES: u64 = 1 << 20;
const QUEUED_BATCHES: usize = 8;
const PREFETCH_DISTANCE: usize = 16;
/// A size hint is believed only as far as the source could hold keys of this many bytes.
const BYTES_PER_HINTED_KEY: u64 = 8;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub limits: Limits,
    pub checksum: Checksum,
    pub tracking: Tracking,
    pub now: UnixMillis,
    pub expired: Expired,
    pub duplicates: Duplicates,
    /// The size of the source, if it is known. Tables are then given their size at once.
    pub size: Option<u64>,
    /// A pause after each key, to see a server while it loads.
    pub key_delay: Duration,
}

/// What happens to keys whose time has passed. A replica, and a log that goes on to change them,
/// need them kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expired {
    Drop,
    Keep,
}

/// What happens when a key is already in its database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duplicates {
    Refuse,
    Replace,
}

/// How far a load has come, for other threads to see.
#[derive(Debug, Default)]
pub struct Progress {
    bytes: AtomicU64,
}

impl Progress {
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    pub fn advance(&self, bytes: u64) {
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
    }
}

/// All that a load found, apart from the keys.
#[derive(Debug)]
pub struct Loaded {
    pub version: Version,
    pub preamble: Preamble,
    pub keys: u64,
    pub expired_keys: u64,
    pub empty_keys: u64,
    /// The size of the RDB data.
    pub bytes: u64,
    /// What was read from the source beyond the RDB data.
    pub surplus: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Rdb(#[from] crate::Error),
    #[error("it has keys in database {db}, but `databases` is {databases}")]
    NoSuchDatabase { db: u64, databases: usize },
    #[error("it has keys in database {0}, but a node of a cluster has only database 0")]
    ClusterHasNoDatabase(u64),
    #[error("the key \"{}\" occurs twice in database {}", .key.escape_ascii(), .db.0)]
    DuplicateKey { db: DbIndex, key: Box<[u8]> },
    #[error(transparent)]
    Io(#[from] io::Error),
}

#[derive(Default)]
struct Batch {
    /// Keys to make room for, before these entries go in.
    reservations: Vec<(DbIndex, usize)>,
    entries: Vec<(DbIndex, KeyHash, Entry)>,
}

/// Adds the keys in `source` to `keyspace`. After an error the keyspace holds some of them.
pub fn load(
    system: &System,
    source: impl Read + Send,
    keyspace: &mut Keyspace,
    options: Options,
    progress: &Progress,
) -> Result<Loaded, Error> {
    let (sender, batches) = system.bounded_channel(QUEUED_BATCHES);
    // The keyspace follows the job, so that it is not lost with one that cannot start.
    let (lender, lent) = system.channel();
    let inserter = system.spawn("rdb-insert", move || {
        let mut keyspace = lent.recv().expect("it is sent at once");
        let inserted =
            batches.iter().try_for_each(|batch| insert(batch, &mut keyspace, options.duplicates));
        (keyspace, inserted)
    })?;
    let layout = keyspace.layout();
    _ = lender.send(mem::replace(keyspace, Keyspace::new(0)));
    let loaded = decode(system, source, layout, options, &sender, progress);
    drop(sender);
    let inserted;
    (*keyspace, inserted) = inserter.wait();
    inserted.and(loaded)
}

/// Reads `source` as [`load`] does, and keeps no key. So it cannot tell that one occurs twice.
pub fn check(
    system: &System,
    source: impl Read + Send,
    layout: Layout,
    options: Options,
) -> Result<Loaded, Error> {
    let mut reader = Reader::new(source, options.limits, options.checksum)?;
    let options = Options { key_delay: Duration::ZERO, ..options };
    let mut decoder = Decoder::new(system, reader.version(), layout, options);
    while let Some(record) = reader.next_record()? {
        decoder.accept(record)?;
        decoder.batch.entries.clear();
        decoder.batch.reservations.clear();
    }
    Ok(Loaded { bytes: reader.offset(), ..decoder.loaded })
}

fn insert(batch: Batch, keyspace: &mut Keyspace, duplicates: Duplicates) -> Result<(), Error> {
    for (db, keys) in batch.reservations {
        keyspace.reserve(db, keys);
    }
    let mut entries = batch.entries.into_iter();
    while let Some((db, hash, entry)) = entries.next() {
        if let Some((db, hash, entry)) = entries.as_slice().get(PREFETCH_DISTANCE) {
            keyspace.table(*db).prefetch_bucket(*hash);
            entry.prefetch();
        }
        match keyspace.table(db).find(Key { bytes: entry.key(), hash }) {
            None => _ = keyspace.insert(db, hash, entry),
            Some(slot) if duplicates == Duplicates::Replace => {
                keyspace.update(db, slot, |old| *old = entry);
            }
            Some(_) => return Err(Error::DuplicateKey { db, key: entry.key().into() }),
        }
    }
    Ok(())
}

fn decode(
    system: &System,
    source: impl Read + Send,
    layout: Layout,
    options: Options,
    batches: &Sender<Batch>,
    progress: &Progress,
) -> Result<Loaded, Error> {
    let mut reader = Reader::new(source, options.limits, options.checksum)?;
    let mut decoder = Decoder::new(system, reader.version(), layout, options);
    while let Some(record) = reader.next_record()? {
        decoder.accept(record)?;
        if decoder.is_batch_full(reader.offset()) {
            decoder.send(reader.offset(), batches, progress)?;
        }
    }
    decoder.send(reader.offset(), batches, progress)?;
    Ok(Loaded { surplus: reader.surplus().to_vec(), ..decoder.loaded })
}

struct Decoder<'a> {
    system: &'a System,
    options: Options,
    layout: Layout,
    /// How many more keys size hints may make room for.
    reservable: u64,
    batch: Batch,
    loaded: Loaded,
}

impl<'a> Decoder<'a> {
    fn new(system: &'a System, version: Version, layout: Layout, options: Options) -> Self {
        let loaded = Loaded {
            version,
            preamble: Preamble::default(),
            keys: 0,
            expired_keys: 0,
            empty_keys: 0,
            bytes: 0,
            surplus: Vec::new(),
        };
        let reservable = options.size.unwrap_or(0) / BYTES_PER_HINTED_KEY;
        Self { system, options, layout, reservable, batch: Batch::default(), loaded }
    }

    fn accept(&mut self, record: Record) -> Result<(), Error> {
        match record {
            Record::Key { db, entry, usage } => self.accept_key(self.index(db)?, entry, usage),
            Record::EmptyKey => self.loaded.empty_keys += 1,
            Record::Aux { name, value } => {
                // Replicas that continue from this file have its keys, and must see them deleted.
                if name == b"repl-id" {
                    self.options.expired = Expired::Keep;
                }
                self.loaded.preamble.aux.push((name, value));
            }
            Record::Library(source) => self.loaded.preamble.libraries.push(source),
            Record::SizeHint { db, keys } => {
                let keys = keys.min(self.reservable);
                self.reservable -= keys;
                self.batch.reservations.push((self.index(db)?, usize::try_from(keys).unwrap_or(0)));
            }
        }
        Ok(())
    }

    fn accept_key(&mut self, db: DbIndex, mut entry: Entry, usage: Usage) {
        let Options { tracking, now, expired, key_delay, .. } = self.options;
        if !key_delay.is_zero() {
            self.system.sleep(key_delay);
        }
        if expired == Expired::Drop && entry.is_expired(now) {
            self.loaded.expired_keys += 1;
            return;
        }
        entry.set_access(usage.access(tracking, now));
        self.batch.entries.push((db, self.layout.hash(entry.key()), entry));
        self.loaded.keys += 1;
    }

    fn index(&self, db: u64) -> Result<DbIndex, Error> {
        let Layout { databases, partitioner } = self.layout;
        let index = u32::try_from(db).ok().filter(|&index| (index as usize) < databases);
        index.map(DbIndex).ok_or(match partitioner {
            None => Error::NoSuchDatabase { db, databases },
            Some(_) => Error::ClusterHasNoDatabase(db),
        })
    }

    fn is_batch_full(&self, offset: u64) -> bool {
        self.batch.entries.len() >= BATCH_KEYS
            || offset - self.loaded.bytes >= BATCH_BYTES
            || !self.options.key_delay.is_zero()
    }

    /// Fails if the inserting job has stopped, whose own error is then the one reported.
    fn send(
        &mut self,
        offset: u64,
        batches: &Sender<Batch>,
        progress: &Progress,
    ) -> Result<(), Error> {
        let next =
            Batch { entries: Vec::with_capacity(self.batch.entries.len()), ..Batch::default() };
        progress.advance(offset - mem::replace(&mut self.loaded.bytes, offset));
        let sent = batches.send(mem::replace(&mut self.batch, next));
        sent.map_err(|_| Error::Io(io::ErrorKind::BrokenPipe.into()))
    }
}

#[cfg(test)]
mod tests;
