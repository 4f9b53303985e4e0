//! Where this node stands in a failover.

use std::time::Duration;

use ochre_time::Time;
use tracing::Span;

use crate::identity::{Epoch, NodeId};
use crate::wire::Marks;

/// What a replica's data is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Freshness {
    /// It came from disk, or there is none.
    Unknown,
    /// It is that of the shard to which this node belonged before.
    Foreign,
    /// It was up to date then.
    AsOf(Time),
}

/// A replica's bid for the slots of its primary.
pub(super) enum Election {
    Idle,
    /// The primary has failed, but this node's data will not do.
    Unfit,
    Waiting {
        since: Time,
        delay: Duration,
        is_first_try: bool,
    },
    Polling {
        epoch: Epoch,
        until: Time,
        /// When those who have not voted are asked once more.
        reminder: Option<Time>,
        votes: Vec<NodeId>,
        span: Span,
    },
}

/// A CLUSTER FAILOVER, at either end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Manual {
    None,
    /// On the primary.
    Yielding {
        to: NodeId,
        until: Time,
        next_word: Time,
    },
    /// On the replica, with the primary's final offset once that is known.
    CatchingUp {
        target: Option<u64>,
        until: Time,
    },
    Ready {
        until: Time,
    },
}

impl Manual {
    pub(super) fn is_ready(self) -> bool {
        matches!(self, Self::Ready { .. })
    }

    pub(super) fn has_lapsed(self, now: Time) -> bool {
        matches!(self, Self::Ready { until } if now >= until)
    }

    pub(super) fn marks(self, is_paused: bool) -> Marks {
        match self {
            Self::Yielding { .. } if is_paused => Marks::PAUSED,
            Self::Ready { .. } => Marks::FORCED,
            _ => Marks::empty(),
        }
    }
}
