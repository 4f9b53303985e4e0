//! FAILOVER: writes are held until a replica has them all, and then the two change places.
//!
//! The target becomes a primary when it reads PSYNC FAILOVER. So once that may have been sent, this
//! server takes writes again only if the target has declined, or an operator says so.

use std::time::Duration;

use ochre_commands::{Error, Result};
use ochre_config::Endpoint;
use ochre_dataset::Dataset;
use ochre_replication::{Guard, HistoryId, Offset, Position};
use ochre_system::Moment;

use super::{follow, promote, settle};
use crate::server::Server;

const HOLD: &str = "failover";

pub(crate) struct Failover {
    /// With none, the first replica to catch up is chosen.
    pub(crate) target: Option<Endpoint>,
    pub(crate) deadline: Option<Moment>,
    /// At the deadline, hand over to the target as it is.
    pub(crate) force: bool,
}

pub(super) enum Handover {
    CatchingUp(Failover),
    /// This server is a replica now, and has yet to ask the target to take over.
    Calling,
    Asked,
    /// Writes are refused. The request may be what was lost, so it is repeated for a while; not for
    /// ever, since by then somebody may have chosen another primary.
    InDoubt {
        ask_until: Moment,
    },
}

/// What a failed attempt to sync has shown about the target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    Nothing,
    Declined,
    IsPrimary,
}

impl Handover {
    pub(super) fn asks(&self, now: Moment) -> bool {
        !matches!(self, Self::InDoubt { ask_until } if now >= *ask_until)
    }

    /// A target that never answered may have crashed, and come back empty. It may replace this
    /// server's data only if its own descends from `history`.
    pub(super) fn guard(&self, history: HistoryId) -> Option<Guard> {
        let position = Position { id: history, offset: Offset(0) };
        matches!(self, Self::InDoubt { .. }).then_some(Guard { position, run_id: None })
    }
}

pub(crate) fn begin_failover(failover: Failover, server: &mut Server) -> Result {
    let state = &server.replication;
    if state.is_failing_over() {
        return Err(Error::Message("FAILOVER already in progress."));
    } else if state.is_replica() {
        return Err(Error::Message("FAILOVER is not valid when server is a replica."));
    } else if state.replicas.is_empty() {
        return Err(Error::Message("FAILOVER requires connected replicas."));
    } else if failover.force && (failover.target.is_none() || failover.deadline.is_none()) {
        return Err(Error::Message(
            "FAILOVER with force option requires both a timeout and target HOST and IP.",
        ));
    }
    if let Some(target) = &failover.target {
        let replica =
            state.replicas.iter().find(|replica| replica.endpoint().as_ref() == Some(target));
        if !replica
            .ok_or(Error::Message("FAILOVER target HOST and PORT is not a replica."))?
            .is_online()
        {
            return Err(Error::Message("FAILOVER target replica is not online."));
        }
    }
    tracing::info!("FAILOVER requested; writes wait until a replica has caught up");
    server.replication.waits.wants_acks = true;
    server.replication.failover = Some(Handover::CatchingUp(failover));
    server.pause.hold_writes(HOLD, true, &mut server.clients);
    Ok(())
}

/// FAILOVER ABORT.
pub(crate) fn abort_failover(db: &mut Dataset, server: &mut Server) -> Result {
    match server.replication.failover {
        None => Err(Error::Message("No failover in progress.")),
        Some(Handover::Asked | Handover::InDoubt { .. }) => Err(Error::Message(
            "FAILOVER can't be aborted, since the target may have taken over. If it is certain \
             that it has not, run REPLICAOF NO ONE here.",
        )),
        Some(Handover::CatchingUp(_) | Handover::Calling) => {
            call_off("an operator asked for that", db, server);
            Ok(())
        }
    }
}

/// For REPLICAOF, which is how a doubt is settled.
pub(super) fn overrule(server: &mut Server) -> Result {
    if let Some(Handover::CatchingUp(_) | Handover::Calling) = server.replication.failover {
        return Err(Error::Message("REPLICAOF not allowed while failing over."));
    }
    end(server);
    Ok(())
}

/// Whether an attempt may send PSYNC FAILOVER now. From then on it counts as sent.
pub(super) fn permit_request(server: &mut Server) -> bool {
    let state = &mut server.replication;
    if let Some(handover @ Handover::Calling) = &mut state.failover {
        *handover = Handover::Asked;
        state.role_file.record_failover(&server.config);
    }
    state.failover.as_ref().is_some_and(|handover| handover.asks(server.clock.now()))
}

pub(super) fn attempt_failed(finding: Finding, db: &mut Dataset, server: &mut Server) {
    let now = server.clock.now();
    let ask_until = match (&server.replication.failover, finding) {
        (Some(Handover::Calling), _) | (Some(Handover::Asked), Finding::Declined) => {
            return call_off("the target did not take over", db, server);
        }
        (Some(Handover::Asked | Handover::InDoubt { .. }), Finding::IsPrimary) => now,
        (Some(Handover::Asked), Finding::Nothing) => {
            tracing::warn!(
                "FAILOVER has had no answer, so the target may be a primary now. This server stays \
                 its replica. If it is certain that it has not taken over, run REPLICAOF NO ONE here."
            );
            now + Duration::from_secs(server.config.repl_timeout)
        }
        // That a later request is declined says nothing about the first.
        (None | Some(Handover::CatchingUp(_) | Handover::InDoubt { .. }), _) => return,
    };
    server.replication.failover = Some(Handover::InDoubt { ask_until });
    server.pause.hold_writes(HOLD, false, &mut server.clients);
}

/// The target's side, for PSYNC FAILOVER.
pub(crate) fn take_over_from_primary(
    history: Option<HistoryId>,
    db: &mut Dataset,
    server: &mut Server,
) -> Result {
    let state = &server.replication;
    if !state.is_replica() {
        return Err(Error::Message("PSYNC FAILOVER can't be sent to a master."));
    } else if history != Some(state.history_id()) {
        return Err(Error::Message("PSYNC FAILOVER replid must match my replid."));
    } else if let Some(halt) = &state.halt {
        return Err(halt.error());
    }
    // This server may be in a failover of its own, which that makes void.
    end(server);
    promote(db, server);
    server.replication.role_file.record_failover(&server.config);
    Ok(())
}

fn call_off(reason: &str, db: &mut Dataset, server: &mut Server) {
    tracing::warn!("FAILOVER aborted: {reason}");
    if server.replication.is_replica() {
        promote(db, server);
        server.replication.role_file.update(&server.config);
    }
    end(server);
}

pub(super) fn end(server: &mut Server) {
    server.replication.failover = None;
    server.pause.hold_writes(HOLD, false, &mut server.clients);
}

pub(super) fn advance(db: &mut Dataset, server: &mut Server) -> Option<Moment> {
    if !server.replication.is_failing_over() || server.replication.is_replica() {
        return None;
    }
    let offset = settle(db, server);
    let Some(Handover::CatchingUp(Failover { target, deadline, force })) =
        &server.replication.failover
    else {
        return None;
    };
    let is_late = deadline.is_some_and(|deadline| deadline <= server.clock.now());
    let caught_up =
        server.replication.replicas.iter().filter(|replica| replica.has_applied(offset));
    let chosen = caught_up
        .filter_map(|replica| replica.endpoint())
        .find(|endpoint| target.as_ref().is_none_or(|target| target == endpoint));
    match chosen.or_else(|| target.clone().filter(|_| is_late && *force)) {
        Some(successor) => {
            server.replication.failover = Some(Handover::Calling);
            follow(successor, db, server);
        }
        None if is_late => call_off("no replica caught up in time", db, server),
        None => return *deadline,
    }
    None
}
