//! PSYNC and its answers on the wire. A request names the first byte that the replica lacks, which
//! is one more than its offset.

use std::fmt;

use crate::{HistoryId, Offset, Position};

/// `None` asks for a full sync, as `PSYNC ? -1` does.
pub fn parse_request(id: &[u8], first_missing: i64) -> Option<Position> {
    let offset = Offset(u64::try_from(first_missing).ok()?.checked_sub(1)?);
    Some(Position { id: HistoryId::parse(id)?, offset })
}

pub(crate) fn request(position: Option<Position>) -> [String; 2] {
    match position {
        Some(Position { id, offset }) => [id.to_string(), (offset + 1).to_string()],
        None => ["?".into(), "-1".into()],
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The stream follows. The id is left out for a replica that did not announce `psync2`.
    Continue(Option<HistoryId>),
    /// A snapshot at this position follows, and then the stream.
    Full(Position),
}

impl Answer {
    /// Reads the text of a status reply.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        match text.split(|byte| *byte == b' ').collect::<Vec<_>>()[..] {
            [b"CONTINUE"] => Some(Self::Continue(None)),
            [b"CONTINUE", id] => Some(Self::Continue(Some(HistoryId::parse(id)?))),
            [b"FULLRESYNC", id, offset] => Some(Self::Full(Position {
                id: HistoryId::parse(id)?,
                offset: Offset::parse(offset)?,
            })),
            _ => None,
        }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Continue(None) => write!(f, "CONTINUE"),
            Self::Continue(Some(id)) => write!(f, "CONTINUE {id}"),
            Self::Full(Position { id, offset }) => write!(f, "FULLRESYNC {id} {offset}"),
        }
    }
}
