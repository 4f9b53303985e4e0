//! `min-replicas-to-ack`: moves the gate that holds writes' replies, as replicas acknowledge.

use std::collections::VecDeque;
use std::time::Duration;

use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_system::Moment;

use super::acks::Holding;
use super::host::{Host, Node};
use super::{Replication, fresh_id};
use crate::Offset;

const UNKNOWN: &str = "NOACK The write was applied here, but too few replicas acknowledged it in time. \
    It may or may not survive a failover.";

/// The writes of one turn.
struct Mark {
    logged: LogOffset,
    offset: Offset,
    at: Moment,
}

#[derive(Default)]
pub(crate) struct Quorum {
    /// `None` while replies do not wait for replicas.
    reached: Option<LogOffset>,
    marks: VecDeque<Mark>,
    /// What the log holds up to here has a mark, or needs none.
    marked: LogOffset,
}

#[inline]
fn is_wanted(host: &mut impl Host) -> bool {
    let Node { state, config, .. } = host.node();
    config.min_replicas_to_ack > 0 && !state.is_replica() && !host.files().is_loading
}

fn set_reached(reached: Option<LogOffset>, Node { state, links, .. }: Node<'_>) {
    state.quorum.reached = reached;
    links.set_replicated(reached);
}

/// Holds the replies to all writes from here on, if the settings and the role call for it.
#[inline]
pub(crate) fn engage(host: &mut impl Host) {
    if host.node().state.quorum.reached.is_none() && is_wanted(host) {
        let Node { state, db, config, .. } = host.node();
        state.amend(db, config, |state| state.ledger.start_counting(fresh_id(&state.system)));
        state.quorum.marked = db.log.offset();
        set_reached(Some(db.log.offset()), host.node());
    }
}

impl Replication {
    /// Notes this turn's writes, and asks the replicas to acknowledge them.
    #[inline]
    pub(crate) fn mark_writes(&mut self, db: &mut Dataset, now: Moment) {
        let logged = db.log.offset();
        if self.quorum.reached.is_some() && logged > self.quorum.marked {
            let mark = Mark { logged, offset: self.catch_up(db), at: now };
            self.request_acks(db);
            self.quorum.marks.push_back(mark);
            self.quorum.marked = db.log.offset();
        }
    }
}

/// Runs once the replies of the last turn are in the gate. Returns the next timeout.
pub(crate) fn advance(host: &mut impl Host) -> Option<Moment> {
    engage(host);
    let Node { state, config, links, now, .. } = host.node();
    let mut reached = state.quorum.reached?;
    let (needed, timeout) = (config.min_replicas_to_ack, config.min_replicas_ack_timeout);
    let deadline = |mark: &Mark| (timeout > 0).then(|| mark.at + Duration::from_millis(timeout));
    let is_demoted = state.is_replica();
    while let Some(mark) = state.quorum.marks.front() {
        if is_demoted || state.replicas.count_at(mark.offset, Holding::Applied) < needed {
            if !is_demoted && deadline(mark).is_none_or(|deadline| deadline > now) {
                break;
            }
            links.retract(reached, mark.logged, UNKNOWN);
        }
        reached = mark.logged;
        state.quorum.marks.pop_front();
    }
    let next_timeout = state.quorum.marks.front().and_then(deadline);
    set_reached(is_wanted(host).then_some(reached), host.node());
    next_timeout
}
