//! The write log: each change as a deterministic command, encoded once for every consumer.

mod audience;
pub mod marks;
mod stream;

use bytes::Bytes;
use ochre_protocol::encode_command;
use ochre_storage::DbIndex;
use ochre_storage::memory::{allocation_size, aside_bytes};

pub use self::audience::Audience;
use self::audience::Exception;

/// A larger buffer is handed out itself, and a smaller one is copied and used again.
const LARGEST_KEPT: usize = 1 << 20;
const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

/// A position in the log, in bytes. It never goes back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogOffset(pub u64);

bitflags::bitflags! {
    /// Who reads the log.
    #[derive(Clone, Copy, Default)]
    pub struct Consumers: u8 {
        const APPEND_ONLY_FILE = 1 << 0;
        /// A test, through [`WriteLog::take_tapped`].
        const TAP = 1 << 1;
        const BACKLOG = 1 << 2;
    }
}

/// What replicas get.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Stream {
    #[default]
    Off,
    /// This server's writes.
    Own,
    /// The primary's stream as it came. This server's writes are for its file alone.
    Relayed,
}

#[derive(Default)]
pub struct WriteLog {
    consumers: Consumers,
    enabled: bool,
    /// What each consumer has yet to take. Chunks for the file come with the offsets of their ends.
    for_replicas: Vec<Bytes>,
    for_file: Vec<(Bytes, LogOffset)>,
    tapped: Vec<u8>,
    buffer: Vec<u8>,
    /// How much of `buffer` is whole units. The rest belongs to the command that is running.
    committed: usize,
    uncommitted_commands: usize,
    /// The database that a reader of the log has selected.
    selected: Option<DbIndex>,
    offset: LogOffset,
    stream: Stream,
    /// The database that a relayed stream has selected.
    relayed_database: DbIndex,
    /// Of the running command.
    audience: Audience,
    exceptions: Vec<Exception>,
    /// All that was logged after this is in the stream.
    shared_since: LogOffset,
    /// Whether the stream must be readable from the file.
    keeps_trail: bool,
}

impl WriteLog {
    /// With no consumer, nothing is encoded.
    #[inline]
    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// Adds or removes a consumer. One that leaves must take its share first.
    pub fn set_consumer(&mut self, consumer: Consumers, reads: bool) {
        self.share_out();
        self.consumers.set(consumer, reads);
        self.enabled = !self.consumers.is_empty();
        self.restate_database();
    }

    /// While muted, changes are not logged.
    pub fn set_muted(&mut self, muted: bool) {
        self.enabled = !muted && !self.consumers.is_empty();
    }

    /// Whether the running command has logged anything.
    #[inline]
    pub fn has_uncommitted(&self) -> bool {
        self.uncommitted_commands > 0
    }

    /// Makes the next command start with SELECT, for a reader that joins here.
    pub fn restate_database(&mut self) {
        self.selected = None;
    }

    /// The memory in which this turn's changes wait to be handed out.
    pub fn buffered(&self) -> usize {
        allocation_size(self.buffer.capacity())
    }

    /// The end of the last whole unit.
    pub fn offset(&self) -> LogOffset {
        self.offset
    }

    #[inline]
    pub fn append(&mut self, db: DbIndex, args: impl ExactSizeIterator<Item = impl AsRef<[u8]>>) {
        if !self.enabled {
            return;
        }
        if self.selected != Some(db) {
            self.select(db);
        }
        let start = self.buffer.len();
        encode_command(&mut self.buffer, args);
        self.except(start, self.audience);
        self.uncommitted_commands += 1;
    }

    fn select(&mut self, db: DbIndex) {
        self.selected = Some(db);
        encode_command(&mut self.buffer, ["SELECT", itoa::Buffer::new().format(db.0)].iter());
    }

    /// Limits what has been written since `start` to an audience.
    #[inline]
    fn except(&mut self, start: usize, audience: Audience) {
        if audience != Audience::All {
            self.exceptions.push((start..self.buffer.len(), audience));
        }
    }

    /// Ends a unit that must be replayed whole or not at all.
    #[inline]
    pub fn commit(&mut self) {
        if self.uncommitted_commands > 0 {
            self.commit_commands();
        }
    }

    fn commit_commands(&mut self) {
        if std::mem::take(&mut self.uncommitted_commands) > 1 {
            self.wrap_in_transaction();
        }
        if self.stream == Stream::Relayed {
            while self.exceptions.pop_if(|(range, _)| range.start >= self.committed).is_some() {}
            self.except(self.committed, Audience::File);
        }
        self.close_unit();
    }

    fn wrap_in_transaction(&mut self) {
        self.buffer.splice(self.committed..self.committed, MULTI.iter().copied());
        self.buffer.extend_from_slice(EXEC);
        let moved = self.exceptions.iter_mut().rev().take_while(|it| it.0.start >= self.committed);
        moved.for_each(|(range, _)| *range = range.start + MULTI.len()..range.end + MULTI.len());
    }

    #[inline]
    fn close_unit(&mut self) {
        self.offset.0 += (self.buffer.len() - self.committed) as u64;
        let mut in_unit =
            self.exceptions.iter().rev().take_while(|it| it.0.start >= self.committed);
        if in_unit.any(|(_, audience)| *audience != Audience::Replicas) {
            self.shared_since = self.offset;
        }
        self.committed = self.buffer.len();
    }

    /// Takes the whole units that have been committed since the last call. `maxmemory` does not
    /// count them, since evicting to pay for the log would only add to it.
    fn take(&mut self) -> Option<(Bytes, Vec<Exception>)> {
        let bytes: Box<[u8]> = match std::mem::take(&mut self.committed) {
            0 => return None,
            len if self.buffer.capacity() > LARGEST_KEPT => {
                let running = self.buffer.split_off(len);
                std::mem::replace(&mut self.buffer, running).into_boxed_slice()
            }
            len => self.buffer.drain(..len).as_slice().into(),
        };
        let taken = self.exceptions.partition_point(|(range, _)| range.start < bytes.len());
        let exceptions = self.exceptions.drain(..taken).collect();
        for (range, _) in &mut self.exceptions {
            *range = range.start - bytes.len()..range.end - bytes.len();
        }
        Some((aside_bytes(bytes), exceptions))
    }

    /// Gives each consumer its share of the whole units that have been committed since the last call.
    fn share_out(&mut self) {
        let Some((whole, exceptions)) = self.take() else { return };
        if self.consumers.contains(Consumers::BACKLOG) {
            self.for_replicas.push(audience::for_replicas(&whole, &exceptions));
        }
        if !self.consumers.intersects(Consumers::TAP | Consumers::APPEND_ONLY_FILE) {
            return;
        }
        let bytes = audience::for_file(&whole, &exceptions, self.keeps_trail);
        if self.consumers.contains(Consumers::TAP) {
            self.tapped.extend_from_slice(&bytes);
        }
        if self.has_file() && !bytes.is_empty() {
            self.for_file.push((bytes, self.offset));
        }
    }

    /// The replication stream, up to the last whole unit.
    pub fn take_for_replicas(&mut self) -> impl Iterator<Item = Bytes> {
        self.share_out();
        self.for_replicas.drain(..)
    }

    /// The append-only file's bytes up to the last whole unit, each chunk with the offset of its end.
    pub fn take_for_file(&mut self) -> impl Iterator<Item = (Bytes, LogOffset)> {
        self.share_out();
        self.for_file.drain(..)
    }

    /// What the file would have got since the last call. The first call turns the log on.
    pub fn take_tapped(&mut self) -> Vec<u8> {
        if !self.consumers.contains(Consumers::TAP) {
            self.set_consumer(Consumers::TAP, true);
        }
        std::mem::take(&mut self.tapped)
    }
}
