//! Telling a primary that has lost data from one that has moved on, before it replaces a replica's.

use crate::{History, HistoryId, Offset, Position};

/// What a replica knows of the server that it calls. A `run_id` is lost in the replica's restart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Guard {
    /// `replica-protect-data`: the data came from there.
    Source { position: Position, run_id: Option<Vec<u8>> },
    /// The same, for data that holds half a transaction, and so is in no history.
    SourceOfTorn { run_id: Option<Vec<u8>> },
    /// The target of a failover that is in doubt, and what it had when it was chosen.
    Successor(Position),
}

pub(crate) fn field<'a>(info: &'a [u8], name: &str) -> Option<&'a [u8]> {
    info.split(|byte| *byte == b'\n')
        .find_map(|line| line.strip_prefix(name.as_bytes())?.strip_prefix(b":"))
        .map(<[u8]>::trim_ascii)
}

impl Guard {
    /// Whether the server that gave this INFO may replace the replica's data. A source may if it is
    /// the same process as before, or only passes another's data on, or has what the replica has.
    pub(crate) fn trusts(&self, info: &[u8]) -> bool {
        let has = |position| history(info).is_some_and(|(it, end)| it.includes(position, end));
        let is_beyond_blame = |run_id: &Option<Vec<u8>>| {
            run_id.as_deref().is_some_and(|run_id| field(info, "run_id") == Some(run_id))
                || field(info, "role") == Some(b"slave")
        };
        match self {
            Self::Source { position, run_id } => is_beyond_blame(run_id) || has(*position),
            Self::SourceOfTorn { run_id } => is_beyond_blame(run_id) || has_keys(info),
            Self::Successor(position) => has(*position),
        }
    }

    /// Whether a full sync may follow from a server that gave no INFO.
    pub(crate) fn allows(&self, offered: Position) -> bool {
        match self {
            Self::Source { position, .. } => offered.id == position.id,
            Self::SourceOfTorn { .. } => false,
            Self::Successor(least) => offered.id == least.id && offered.offset >= least.offset,
        }
    }
}

fn has_keys(info: &[u8]) -> bool {
    info.split(|byte| *byte == b'\n').any(|line| matches!(line, [b'd', b'b', b'0'..=b'9', ..]))
}

fn history(info: &[u8]) -> Option<(History, Offset)> {
    let id = |name| HistoryId::parse(field(info, name)?);
    let offset = |name| Offset::parse(field(info, name)?);
    let branched_at = id("master_replid2")
        .zip(offset("second_repl_offset"))
        .map(|(id, first_own)| Position { id, offset: Offset(first_own.0.saturating_sub(1)) });
    Some((History { id: id("master_replid")?, branched_at }, offset("master_repl_offset")?))
}
