//! The log as the replication stream.

use ochre_protocol::encode_command;
use ochre_storage::DbIndex;

use super::{Audience, Consumers, LogOffset, Stream, WriteLog};

impl WriteLog {
    /// Call [`Self::take_for_replicas`] first, so that the change happens right here.
    pub fn set_stream(&mut self, stream: Stream) {
        if stream != self.stream {
            self.relayed_database = self.stream_database();
            self.stream = stream;
            self.set_consumer(Consumers::BACKLOG, stream != Stream::Off);
        }
    }

    /// The database that a replica at the end of the stream has selected, if that matters.
    pub fn stream_database(&self) -> DbIndex {
        self.selected.filter(|_| self.stream == Stream::Own).unwrap_or(self.relayed_database)
    }

    pub fn set_stream_database(&mut self, db: DbIndex) {
        self.relayed_database = db;
    }

    /// Says who gets the effects of the commands that follow.
    pub fn address(&mut self, audience: Option<Audience>) {
        let has_nobody = |it| it == Audience::Replicas && self.stream != Stream::Own;
        self.set_muted(audience.is_none_or(has_nobody));
        self.audience = audience.unwrap_or_default();
    }

    /// A script can keep its own writes out of the log, but not an expiry that it comes across.
    pub fn append_for_all(&mut self, db: DbIndex, args: &[&[u8]]) {
        let (enabled, audience) = (self.enabled, self.audience);
        self.address(Some(Audience::All));
        self.append(db, args.iter());
        (self.enabled, self.audience) = (enabled, audience);
    }

    /// For a command that changes no data, and that replicas run all the same.
    pub fn append_for_replicas(&mut self, db: DbIndex, args: &[&[u8]]) {
        if self.stream == Stream::Own && self.audience != Audience::File {
            let audience = std::mem::replace(&mut self.audience, Audience::Replicas);
            self.append(db, args.iter());
            self.audience = audience;
        }
    }

    /// Adds a command of the replication protocol itself, between units.
    pub fn signal_replicas(&mut self, args: &[&str]) {
        if self.stream == Stream::Own && !self.has_uncommitted() {
            encode_command(&mut self.buffer, args.iter());
            self.except(self.committed, Audience::Replicas);
            self.close_unit();
        }
    }

    /// Adds a command from the primary, which has left `db` selected. Returns its size.
    #[inline]
    pub fn relay<'a>(
        &mut self,
        db: DbIndex,
        args: impl ExactSizeIterator<Item = &'a [u8]>,
        audience: Audience,
    ) -> usize {
        // The file's reader is elsewhere after a write of this server's own, and in a new file.
        if self.selected != Some(self.relayed_database) {
            self.select(self.relayed_database);
            self.except(self.committed, Audience::File);
        }
        (self.selected, self.relayed_database) = (Some(db), db);
        let start = self.buffer.len();
        encode_command(&mut self.buffer, args);
        self.except(start, audience);
        self.close_unit();
        self.buffer.len() - start
    }

    pub fn has_file(&self) -> bool {
        self.consumers.contains(Consumers::APPEND_ONLY_FILE)
    }

    pub fn keeps_trail(&self) -> bool {
        self.keeps_trail && self.has_file()
    }

    /// Adds a line to the file, between units, and says whether the stream must be readable from
    /// the file after it.
    pub fn annotate(&mut self, line: &[u8], keeps_trail: bool) {
        self.share_out();
        self.keeps_trail = keeps_trail;
        self.buffer.extend_from_slice(line);
        self.except(self.committed, Audience::Annotation);
        self.close_unit();
    }

    /// The stream has grown by at least this much since the log was at `earlier`.
    pub fn stream_bytes_after(&self, earlier: LogOffset) -> u64 {
        self.offset.0.saturating_sub(earlier.max(self.shared_since).0)
    }
}
