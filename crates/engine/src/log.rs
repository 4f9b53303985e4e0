//! The write log: each change as a deterministic command, encoded once for every consumer.

use bytes::Bytes;
use ochre_protocol::encode_command;
use ochre_storage::DbIndex;

use crate::dataset::Dataset;
use crate::server::Server;

/// A larger buffer is handed out itself, and a smaller one is copied and used again.
const LARGEST_KEPT: usize = 1 << 20;

/// A position in the log, in bytes. It never goes back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LogOffset(pub(crate) u64);

/// Whole units of the log. Its consumers share the bytes.
#[derive(Clone)]
pub(crate) struct Chunk {
    pub(crate) bytes: Bytes,
    pub(crate) end: LogOffset,
}

bitflags::bitflags! {
    /// Who reads the log.
    #[derive(Clone, Copy, Default)]
    pub(crate) struct Consumers: u8 {
        const APPEND_ONLY_FILE = 1 << 0;
        /// [`crate::Engine::tap_log`].
        const TAP = 1 << 1;
    }
}

#[derive(Default)]
pub(crate) struct WriteLog {
    consumers: Consumers,
    enabled: bool,
    tapped: Vec<u8>,
    buffer: Vec<u8>,
    /// How much of `buffer` is whole units. The rest belongs to the command that is running.
    committed: usize,
    uncommitted_commands: usize,
    /// The database that a reader of the log has selected.
    selected: Option<DbIndex>,
    offset: LogOffset,
}

impl WriteLog {
    /// With no consumer, nothing is encoded.
    #[inline]
    pub(crate) fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// Adds or removes a consumer. Call [`hand_out`] first, so that it joins or leaves right here.
    pub(crate) fn set_consumer(&mut self, consumer: Consumers, reads: bool) {
        self.consumers.set(consumer, reads);
        self.enabled = !self.consumers.is_empty();
        self.restate_database();
    }

    /// While muted, changes are not logged.
    pub(crate) fn set_muted(&mut self, muted: bool) {
        self.enabled = !muted && !self.consumers.is_empty();
    }

    /// Whether the running command has logged anything.
    #[inline]
    pub(crate) fn has_uncommitted(&self) -> bool {
        self.uncommitted_commands > 0
    }

    /// Makes the next command start with SELECT, for a reader that joins here.
    pub(crate) fn restate_database(&mut self) {
        self.selected = None;
    }

    /// The end of the last whole unit.
    pub(crate) fn offset(&self) -> LogOffset {
        self.offset
    }

    #[inline]
    pub(crate) fn append(
        &mut self,
        db: DbIndex,
        args: impl ExactSizeIterator<Item = impl AsRef<[u8]>>,
    ) {
        if !self.enabled {
            return;
        }
        if self.selected.replace(db) != Some(db) {
            encode_command(&mut self.buffer, ["SELECT", itoa::Buffer::new().format(db.0)].iter());
        }
        encode_command(&mut self.buffer, args);
        self.uncommitted_commands += 1;
    }

    /// Ends a unit that must be replayed whole or not at all.
    #[inline]
    pub(crate) fn commit(&mut self) {
        match std::mem::take(&mut self.uncommitted_commands) {
            0 => return,
            1 => {}
            _ => {
                self.buffer.splice(self.committed..self.committed, *b"*1\r\n$5\r\nMULTI\r\n");
                self.buffer.extend_from_slice(b"*1\r\n$4\r\nEXEC\r\n");
            }
        }
        self.offset.0 += (self.buffer.len() - self.committed) as u64;
        self.committed = self.buffer.len();
    }

    /// Takes the whole units that have been committed since the last call.
    fn take(&mut self) -> Option<Chunk> {
        let bytes = match std::mem::take(&mut self.committed) {
            0 => return None,
            len if self.buffer.capacity() > LARGEST_KEPT => {
                let running = self.buffer.split_off(len);
                std::mem::replace(&mut self.buffer, running).into_boxed_slice().into()
            }
            len => Bytes::copy_from_slice(self.buffer.drain(..len).as_slice()),
        };
        Some(Chunk { bytes, end: self.offset })
    }

    pub(crate) fn take_tapped(&mut self) -> Vec<u8> {
        if !self.consumers.contains(Consumers::TAP) {
            self.set_consumer(Consumers::TAP, true);
        }
        std::mem::take(&mut self.tapped)
    }
}

/// Gives what has been committed since the last call to each consumer. This ends every turn.
pub(crate) fn hand_out(db: &mut Dataset, server: &mut Server) {
    let Some(chunk) = db.log.take() else { return };
    if db.log.consumers.contains(Consumers::TAP) {
        db.log.tapped.extend_from_slice(&chunk.bytes);
    }
    if db.log.consumers.contains(Consumers::APPEND_ONLY_FILE) {
        crate::persistence::append(chunk, server);
    }
}
