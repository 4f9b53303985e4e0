//! Writes an RDB file key by key.

pub(super) mod output;
pub(super) mod stream;
pub(super) mod value;

use std::io::{self, Write};

use ochre_storage::access::Access;
use ochre_storage::{DbIndex, Entry, Keyspace, UnixMillis, Value};

use self::output::Output;
use super::format::{Checksum, WRITTEN_VERSION, opcode};

/// Whether strings are compressed: `rdbcompression`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    On,
    Off,
}

/// What is saved of each key's use. Redis saves what its eviction policy looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SavedUsage {
    Nothing,
    IdleTime,
    Frequency { decay_minutes: u32 },
}

#[derive(Clone, Copy, Debug)]
pub struct WriteOptions {
    pub compression: Compression,
    pub checksum: Checksum,
    pub usage: SavedUsage,
    /// The time from which idle times and frequencies are reckoned.
    pub now: UnixMillis,
}

/// What a file holds besides its keys.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Preamble {
    /// Names and values, such as `redis-ver` and `repl-offset`.
    pub aux: Vec<(Vec<u8>, Vec<u8>)>,
    /// The source of each function library.
    pub libraries: Vec<Vec<u8>>,
}

/// A key as it is saved.
#[derive(Clone, Copy)]
pub struct SavedKey<'a> {
    pub db: DbIndex,
    pub key: &'a [u8],
    pub value: Value<'a>,
    pub deadline: Option<UnixMillis>,
    pub access: Access,
}

impl<'a> SavedKey<'a> {
    pub fn of(db: DbIndex, entry: &'a Entry) -> Self {
        let (key, value) = (entry.key(), entry.value());
        Self { db, key, value, deadline: entry.deadline(), access: entry.access() }
    }
}

/// `sink` needs no buffer of its own. Keys may come in any order of databases.
pub struct Writer<W> {
    out: Output<W>,
    options: WriteOptions,
    selected: Option<DbIndex>,
}

impl<W: Write> Writer<W> {
    pub fn new(sink: W, preamble: &Preamble, options: WriteOptions) -> io::Result<Self> {
        let mut out = Output::new(sink, options.compression, options.checksum);
        out.raw(format!("REDIS{WRITTEN_VERSION:04}").as_bytes());
        for (name, value) in &preamble.aux {
            out.byte(opcode::AUX);
            out.string(name)?;
            out.string(value)?;
        }
        for source in &preamble.libraries {
            out.byte(opcode::FUNCTION);
            out.string(source)?;
        }
        Ok(Self { out, options, selected: None })
    }

    /// Says how many keys a database has, so that a reader can make room for them at once.
    pub fn size_hint(&mut self, db: DbIndex, keys: usize, with_deadline: usize) -> io::Result<()> {
        self.select(db);
        self.out.byte(opcode::RESIZE_DB);
        self.out.count(keys);
        self.out.count(with_deadline);
        self.out.flush_if_full()
    }

    pub fn key(&mut self, saved: SavedKey<'_>) -> io::Result<()> {
        self.select(saved.db);
        let Self { out, options, .. } = self;
        if let Value::Stream(stream) = saved.value {
            stream::write_active_times(out, stream)?;
        }
        if let Some(deadline) = saved.deadline {
            out.byte(opcode::EXPIRY_MILLIS);
            out.millis(deadline.0);
        }
        match options.usage {
            SavedUsage::Nothing => {}
            SavedUsage::IdleTime => {
                out.byte(opcode::IDLE);
                out.length(saved.access.idle_millis(options.now) / 1000);
            }
            SavedUsage::Frequency { decay_minutes } => {
                out.byte(opcode::FREQUENCY);
                out.byte(saved.access.frequency(decay_minutes, options.now));
            }
        }
        value::write(out, Some(saved.key), saved.value)
    }

    /// Keys may be used after the cut, and a use later than `now` would read as one long ago.
    pub fn set_time(&mut self, now: UnixMillis) {
        self.options.now = now;
    }

    /// Ends the file, and flushes the sink.
    pub fn finish(mut self) -> io::Result<W> {
        self.out.byte(opcode::END);
        self.out.finish()
    }

    fn select(&mut self, db: DbIndex) {
        if self.selected.replace(db) != Some(db) {
            self.out.byte(opcode::SELECT_DB);
            self.out.length(db.0.into());
        }
    }
}

/// Writes a whole file on this thread, from a keyspace that stands still.
pub fn write_keyspace<W: Write>(
    sink: W,
    keyspace: &Keyspace,
    preamble: &Preamble,
    options: WriteOptions,
) -> io::Result<W> {
    let mut writer = Writer::new(sink, preamble, options)?;
    for db in keyspace.databases() {
        let table = keyspace.table(db);
        if !table.is_empty() {
            writer.size_hint(db, table.len(), table.timed_len())?;
            table.iter().try_for_each(|entry| writer.key(SavedKey::of(db, entry)))?;
        }
    }
    writer.finish()
}
