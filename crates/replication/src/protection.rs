//! `replica-protect-data`: telling a primary that has lost its data from one that has moved on.

use crate::{History, HistoryId, Offset, Position};

/// What a replica knows of the primary from which its data came.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guard {
    pub position: Position,
    /// Not known after the replica's own restart.
    pub run_id: Option<Vec<u8>>,
}

pub(crate) fn field<'a>(info: &'a [u8], name: &str) -> Option<&'a [u8]> {
    info.split(|byte| *byte == b'\n')
        .find_map(|line| line.strip_prefix(name.as_bytes())?.strip_prefix(b":"))
        .map(<[u8]>::trim_ascii)
}

impl Guard {
    /// Whether the server that gave this INFO may replace the replica's data: it is the same
    /// process as before, or it only passes another's data on, or it has all that the replica has.
    pub(crate) fn trusts(&self, info: &[u8]) -> bool {
        self.run_id.as_deref().is_some_and(|run_id| field(info, "run_id") == Some(run_id))
            || field(info, "role") == Some(b"slave")
            || history(info).is_some_and(|(history, end)| history.includes(self.position, end))
    }
}

fn history(info: &[u8]) -> Option<(History, Offset)> {
    let id = |name| HistoryId::parse(field(info, name)?);
    let offset = |name| Offset::parse(field(info, name)?);
    let branched_at = id("master_replid2")
        .zip(offset("second_repl_offset"))
        .map(|(id, first_own)| Position { id, offset: Offset(first_own.0.saturating_sub(1)) });
    Some((History { id: id("master_replid")?, branched_at }, offset("master_repl_offset")?))
}
