//! `min-replicas-to-ack`: moves the gate that holds writes' replies, as replicas acknowledge.

use std::collections::VecDeque;
use std::time::Duration;

use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_replication::Offset;
use ochre_system::Moment;

use super::{Holding, amend, fresh_id, settle};
use crate::client::Stage;
use crate::server::Server;

const UNKNOWN: &str = "NOACK The write was applied here, but too few replicas acknowledged it in time. \
    It may or may not survive a failover.";

/// The writes of one turn.
struct Mark {
    logged: LogOffset,
    offset: Offset,
    at: Moment,
}

#[derive(Default)]
pub(super) struct Quorum {
    /// `None` while replies do not wait for replicas.
    reached: Option<LogOffset>,
    marks: VecDeque<Mark>,
    /// What the log holds up to here has a mark, or needs none.
    marked: LogOffset,
}

fn is_wanted(server: &Server) -> bool {
    server.config.min_replicas_to_ack > 0
        && !server.replication.is_replica()
        && !server.persistence.is_loading()
}

fn set_reached(reached: Option<LogOffset>, server: &mut Server) {
    server.replication.quorum.reached = reached;
    server.clients.gate.set_reached(Stage::Replicated, reached);
}

/// Holds the replies to all writes from here on, if the settings and the role call for it.
pub(super) fn engage(db: &mut Dataset, server: &mut Server) {
    if server.replication.quorum.reached.is_none() && is_wanted(server) {
        amend(db, server, |state| state.ledger.start_counting(fresh_id(&state.system)));
        server.replication.quorum.marked = db.log.offset();
        set_reached(Some(db.log.offset()), server);
    }
}

/// Notes this turn's writes, and asks the replicas to acknowledge them.
pub(super) fn mark(db: &mut Dataset, server: &mut Server) {
    let (quorum, logged) = (&server.replication.quorum, db.log.offset());
    if quorum.reached.is_some() && logged > quorum.marked {
        let mark = Mark { logged, offset: settle(db, server), at: server.clock.now() };
        super::acks::request(db, server);
        let quorum = &mut server.replication.quorum;
        quorum.marks.push_back(mark);
        quorum.marked = db.log.offset();
    }
}

/// Runs once the replies of the last turn are in the gate. Returns the next timeout.
pub(super) fn advance(db: &mut Dataset, server: &mut Server) -> Option<Moment> {
    engage(db, server);
    let mut reached = server.replication.quorum.reached?;
    let (needed, timeout) =
        (server.config.min_replicas_to_ack, server.config.min_replicas_ack_timeout);
    let deadline = |mark: &Mark| (timeout > 0).then(|| mark.at + Duration::from_millis(timeout));
    let (is_demoted, state) = (server.replication.is_replica(), &mut server.replication);
    while let Some(mark) = state.quorum.marks.front() {
        if is_demoted || state.replicas.count_at(mark.offset, Holding::Applied) < needed {
            if !is_demoted && deadline(mark).is_none_or(|deadline| deadline > server.clock.now()) {
                break;
            }
            server.clients.gate.retract(reached, mark.logged, UNKNOWN);
        }
        reached = mark.logged;
        state.quorum.marks.pop_front();
    }
    set_reached(is_wanted(server).then_some(reached), server);
    server.replication.quorum.marks.front().and_then(deadline)
}
