//! The one snapshot that there can be at a time.

use ochre_system::Moment;
use tracing::Span;

use crate::snapshot::Job;

/// What a snapshot can be for, as the log and the metrics name it.
pub const SNAPSHOT_PURPOSES: [&str; 3] = ["save", "rewrite", "sync"];

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// With the dataset's count of changes at the cut.
    Save {
        changes: u64,
    },
    CancelledSave,
    Rewrite,
    FullSync,
}

impl Purpose {
    pub(crate) fn name(self) -> &'static str {
        let [save, rewrite, sync] = SNAPSHOT_PURPOSES;
        match self {
            Self::Save { .. } | Self::CancelledSave => save,
            Self::Rewrite => rewrite,
            Self::FullSync => sync,
        }
    }

    pub(crate) fn opening(self) -> &'static str {
        match self {
            Self::Save { .. } | Self::CancelledSave => "Background saving started",
            Self::Rewrite => "Background append only file rewriting started",
            Self::FullSync => "Making a snapshot for replicas",
        }
    }

    pub(crate) fn is_save(self) -> bool {
        matches!(self, Self::Save { .. } | Self::CancelledSave)
    }
}

pub(crate) struct Snapshot {
    pub(crate) job: Job<()>,
    pub(crate) purpose: Purpose,
    pub(crate) started: Moment,
    /// Writers wait while more bytes than this wait for the sink.
    pub(crate) backlog_limit: usize,
    pub(crate) span: Span,
}
