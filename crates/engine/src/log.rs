//! The write log: each change as a deterministic command, encoded once for every consumer.

use ochre_protocol::encode_command;
use ochre_storage::DbIndex;

/// A position in the log, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LogOffset(pub(crate) u64);

#[derive(Default)]
pub(crate) struct WriteLog {
    enabled: bool,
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

    pub(crate) fn set_enabled(&mut self, enabled: bool) {
        self.enabled = enabled;
        self.restate_database();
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
    pub(crate) fn take(&mut self) -> Vec<u8> {
        let running = self.buffer.split_off(std::mem::take(&mut self.committed));
        std::mem::replace(&mut self.buffer, running)
    }
}
