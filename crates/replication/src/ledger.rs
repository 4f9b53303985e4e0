//! Where a server stands in which history, and every way in which that changes.

use bytes::Bytes;

use crate::{Backlog, History, HistoryId, Offset, Position};

pub struct Ledger {
    history: History,
    /// Without one, writes are not counted, so the position says nothing about the data.
    backlog: Option<Backlog>,
    /// The offset at which counting stopped.
    resting: Offset,
}

/// Where the bytes are that a replica lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Continuation {
    InBacklog,
    /// Those up to this offset must come from an older record, and the backlog has the rest.
    OlderUpTo(Offset),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no backlog")]
    NoBacklog,
    #[error("its data is of another history, or has writes that this server lacks")]
    OtherHistory,
}

impl Ledger {
    pub fn new(id: HistoryId) -> Self {
        Self { history: History::new(id), backlog: None, resting: Offset(0) }
    }

    /// For data that was loaded, from a file or from a primary, and reflects `offset`.
    pub fn at(history: History, offset: Offset) -> Self {
        Self { history, backlog: Some(Backlog::new(offset)), resting: offset }
    }

    pub fn history(&self) -> History {
        self.history
    }

    pub fn backlog(&self) -> Option<&Backlog> {
        self.backlog.as_ref()
    }

    pub fn offset(&self) -> Offset {
        self.backlog.as_ref().map_or(self.resting, Backlog::end)
    }

    /// `None` while writes are not counted.
    pub fn position(&self) -> Option<Position> {
        self.backlog.as_ref().map(|backlog| Position { id: self.history.id, offset: backlog.end() })
    }

    /// Starts counting writes, under a new id because those before were not counted.
    pub fn start_counting(&mut self, fresh: HistoryId) {
        if self.backlog.is_none() {
            *self = Self::at(History::new(fresh), self.resting);
        }
    }

    pub fn stop_counting(&mut self, fresh: HistoryId) {
        *self = Self { resting: self.offset(), ..Self::new(fresh) };
    }

    /// Adds whole commands and transactions, the server's own or its primary's.
    pub fn record(&mut self, chunk: Bytes) {
        if let Some(backlog) = &mut self.backlog {
            backlog.push(chunk);
        }
    }

    pub fn trim(&mut self, keep: u64, needed: Option<Offset>) {
        if let Some(backlog) = &mut self.backlog {
            backlog.trim(keep, needed);
        }
    }

    /// Goes on under another id: that of a primary which has accepted this server's position, or a
    /// fresh one before this server adds writes of its own. A primary needs a fresh one after a
    /// restart too, since it cannot know that its files had all that its replicas got.
    pub fn branch(&mut self, id: HistoryId) {
        if id != self.history.id {
            self.history = History { id, branched_at: self.position() };
        }
    }

    /// Cuts all ties with the past, when the data has changed outside the stream.
    pub fn disown(&mut self, fresh: HistoryId) {
        self.history = History::new(fresh);
    }

    /// Decides whether a replica at `position` can do without a full sync.
    pub fn continuation(&self, position: Position) -> Result<Continuation, Refusal> {
        let backlog = self.backlog.as_ref().ok_or(Refusal::NoBacklog)?;
        if !self.history.includes(position, backlog.end()) {
            Err(Refusal::OtherHistory)
        } else if position.offset < backlog.start() {
            Ok(Continuation::OlderUpTo(backlog.start()))
        } else {
            Ok(Continuation::InBacklog)
        }
    }
}
