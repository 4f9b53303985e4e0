//! FAILOVER: writes are held until a replica has them all, and then the two change places.
//!
//! The target becomes a primary when it reads PSYNC FAILOVER. So once that may have been sent, this
//! server takes writes again only if the target has declined, or an operator says so.

use std::time::Duration;

use ochre_commands::{Error, Result};
use ochre_config::Endpoint;
use ochre_system::Moment;

use super::host::{Host, Node};
use super::role::{follow, promote};
use crate::{Guard, HistoryId, Position};

const HOLD: &str = "failover";

pub struct Failover {
    /// With none, the first replica to catch up is chosen.
    pub target: Option<Endpoint>,
    pub deadline: Option<Moment>,
    /// At the deadline, hand over to the target as it is.
    pub force: bool,
}

pub(crate) enum Handover {
    CatchingUp(Failover),
    /// This server is a replica now, and has yet to ask the target to take over. The position
    /// is what the target is known to have.
    Calling(Position),
    Asked(Position),
    /// Writes are refused. The request may be what was lost, so it is repeated for a while; not for
    /// ever, since by then somebody may have chosen another primary.
    InDoubt {
        ask_until: Moment,
        position: Position,
    },
}

/// What a failed attempt to sync has shown about the target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Finding {
    Nothing,
    Declined,
    IsPrimary,
}

impl Handover {
    pub(crate) fn asks(&self, now: Moment) -> bool {
        !matches!(self, Self::InDoubt { ask_until, .. } if now >= *ask_until)
    }

    /// A target that never answered may have crashed, and come back with less than it had.
    pub(crate) fn guard(&self) -> Option<Guard> {
        if let Self::InDoubt { position, .. } = self {
            Some(Guard::Successor(*position))
        } else {
            None
        }
    }
}

pub fn begin_failover(failover: Failover, host: &mut impl Host) -> Result {
    let state = host.node().state;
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
    state.waits.wants_acks = true;
    state.failover = Some(Handover::CatchingUp(failover));
    host.hold_writes(HOLD, true);
    Ok(())
}

/// FAILOVER ABORT.
pub fn abort_failover(host: &mut impl Host) -> Result {
    match host.node().state.failover {
        None => Err(Error::Message("No failover in progress.")),
        Some(Handover::Asked(_) | Handover::InDoubt { .. }) => Err(Error::Message(
            "FAILOVER can't be aborted, since the target may have taken over. If it is certain \
             that it has not, run REPLICAOF NO ONE here.",
        )),
        Some(Handover::CatchingUp(_) | Handover::Calling(_)) => {
            call_off("an operator asked for that", host);
            Ok(())
        }
    }
}

/// For REPLICAOF, which is how a doubt is settled.
pub(crate) fn overrule(host: &mut impl Host) -> Result {
    if let Some(Handover::CatchingUp(_) | Handover::Calling(_)) = host.node().state.failover {
        return Err(Error::Message("REPLICAOF not allowed while failing over."));
    }
    end(host);
    Ok(())
}

/// Whether an attempt may send PSYNC FAILOVER now. From then on it counts as sent.
pub(crate) fn permit_request(Node { state, config, now, .. }: Node<'_>) -> bool {
    if let Some(Handover::Calling(position)) = state.failover {
        state.failover = Some(Handover::Asked(position));
        state.role_file.record_handover(position, config);
    }
    state.failover.as_ref().is_some_and(|handover| handover.asks(now))
}

pub(crate) fn attempt_failed(finding: Finding, host: &mut impl Host) {
    let Node { state, config, now, .. } = host.node();
    let (ask_until, position) = match (&state.failover, finding) {
        (Some(Handover::Calling(_)), _) | (Some(Handover::Asked(_)), Finding::Declined) => {
            return call_off("the target did not take over", host);
        }
        (
            Some(Handover::Asked(position) | Handover::InDoubt { position, .. }),
            Finding::IsPrimary,
        ) => (now, *position),
        (Some(Handover::Asked(position)), Finding::Nothing) => {
            tracing::warn!(
                "FAILOVER has had no answer, so the target may be a primary now. This server stays \
                 its replica. If it is certain that it has not taken over, run REPLICAOF NO ONE here."
            );
            (now + Duration::from_secs(config.repl_timeout), *position)
        }
        // That a later request is declined says nothing about the first.
        (None | Some(Handover::CatchingUp(_) | Handover::InDoubt { .. }), _) => return,
    };
    state.failover = Some(Handover::InDoubt { ask_until, position });
    host.hold_writes(HOLD, false);
}

/// The target's side, for PSYNC FAILOVER.
pub fn take_over_from_primary(history: Option<HistoryId>, host: &mut impl Host) -> Result {
    let state = host.node().state;
    if !state.is_replica() {
        return Err(Error::Message("PSYNC FAILOVER can't be sent to a master."));
    } else if history != Some(state.history_id()) {
        return Err(Error::Message("PSYNC FAILOVER replid must match my replid."));
    } else if let Some(halt) = &state.halt {
        return Err(halt.error());
    }
    // This server may be in a failover of its own, which that makes void.
    end(host);
    promote(host);
    let Node { state, config, .. } = host.node();
    state.role_file.record(config);
    Ok(())
}

fn call_off(reason: &str, host: &mut impl Host) {
    tracing::warn!("FAILOVER aborted: {reason}");
    if host.node().state.is_replica() {
        promote(host);
        let Node { state, config, .. } = host.node();
        state.role_file.update(config);
    }
    end(host);
}

pub(crate) fn end(host: &mut impl Host) {
    host.node().state.failover = None;
    host.hold_writes(HOLD, false);
}

pub(crate) fn advance(host: &mut impl Host) -> Option<Moment> {
    let Node { state, db, config, now, .. } = host.node();
    if !state.is_failing_over() {
        // Only now, so that the file never has the old role without the doubt about it.
        state.role_file.forget_handover(config);
        return None;
    } else if state.is_replica() {
        return None;
    }
    let offset = state.catch_up(db);
    let Some(Handover::CatchingUp(Failover { target, deadline, force })) = &state.failover else {
        return None;
    };
    let is_late = deadline.is_some_and(|deadline| deadline <= now);
    let caught_up = state.replicas.iter().filter(|replica| replica.has_applied(offset));
    let chosen = caught_up
        .filter_map(|replica| replica.endpoint())
        .find(|endpoint| target.as_ref().is_none_or(|target| target == endpoint));
    match chosen.or_else(|| target.clone().filter(|_| is_late && *force)) {
        Some(successor) => {
            let links =
                state.replicas.iter().filter(|it| it.endpoint().as_ref() == Some(&successor));
            let applied = links.map(|replica| replica.applied).max().unwrap_or_default();
            let position = Position { id: state.history_id(), offset: applied.min(offset) };
            state.failover = Some(Handover::Calling(position));
            follow(successor, host);
        }
        None if is_late => call_off("no replica caught up in time", host),
        None => return *deadline,
    }
    None
}
