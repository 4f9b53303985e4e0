//! A snapshot as the job that writes it sees it.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ochre_rdb::{Preamble, SavedKey, WriteOptions, Writer};
use ochre_storage::{DbIndex, Keyspace, UnixMillis};
use ochre_system::{Receiver, Sender, System};

use super::Message;
use super::batch::Batch;

/// The keys of a cut, each once, in no particular order of keys or of databases.
pub struct Feed {
    /// Each database that has keys, with their number and how many of them have a deadline.
    sizes: Vec<(DbIndex, usize, usize)>,
    messages: Receiver<Message>,
    spent: Sender<Batch>,
    cancelled: Arc<AtomicBool>,
    system: System,
    key_delay: Duration,
}

impl Feed {
    pub(super) fn new(
        keyspace: &Keyspace,
        messages: Receiver<Message>,
        spent: Sender<Batch>,
        cancelled: Arc<AtomicBool>,
        system: System,
    ) -> Self {
        let tables = keyspace.databases().map(|db| (db, keyspace.table(db)));
        let used = tables.filter(|(_, table)| !table.is_empty());
        let sizes = used.map(|(db, table)| (db, table.len(), table.timed_len())).collect();
        Self { sizes, messages, spent, cancelled, system, key_delay: Duration::ZERO }
    }

    /// Pauses at each key, to see a server while it saves.
    pub fn set_key_delay(&mut self, delay: Duration) {
        self.key_delay = delay;
    }

    /// Shows `visit` every key. Fails if it does, or if the job is cancelled.
    pub(crate) fn for_each(
        &mut self,
        mut visit: impl FnMut(SavedKey<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.for_each_timed(|key, _| visit(key))
    }

    /// Writes the cut as an RDB file.
    pub fn write_rdb(
        &mut self,
        sink: impl Write,
        preamble: &Preamble,
        options: WriteOptions,
    ) -> io::Result<()> {
        let sink = Cancellable { sink, cancelled: self.cancelled.clone() };
        let mut writer = Writer::new(sink, preamble, options)?;
        for &(db, keys, with_deadline) in &self.sizes {
            writer.size_hint(db, keys, with_deadline)?;
        }
        self.for_each_timed(|key, time| {
            writer.set_time(time);
            writer.key(key)
        })?;
        writer.finish().map(drop)
    }

    fn for_each_timed(
        &mut self,
        mut visit: impl FnMut(SavedKey<'_>, UnixMillis) -> io::Result<()>,
    ) -> io::Result<()> {
        while let Message::Batch(mut batch) = self.messages.recv().ok_or_else(cancellation)? {
            let time = batch.sent_at;
            batch.drain(|key| {
                self.pause()?;
                visit(key, time)
            })?;
            self.spent.send(batch).map_err(|_| cancellation())?;
            self.system.wake_executor();
        }
        check(&self.cancelled)
    }

    fn pause(&self) -> io::Result<()> {
        let mut left = self.key_delay;
        while !left.is_zero() {
            check(&self.cancelled)?;
            let step = left.min(Duration::from_millis(10));
            self.system.sleep(step);
            left -= step;
        }
        check(&self.cancelled)
    }
}

fn cancellation() -> io::Error {
    io::Error::other("the snapshot was cancelled")
}

fn check(cancelled: &AtomicBool) -> io::Result<()> {
    if cancelled.load(Ordering::Relaxed) { Err(cancellation()) } else { Ok(()) }
}

/// Lets a cancellation take effect in the middle of a huge value.
struct Cancellable<W> {
    sink: W,
    cancelled: Arc<AtomicBool>,
}

impl<W: Write> Write for Cancellable<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        check(&self.cancelled)?;
        self.sink.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
