//! FAILOVER: writes are held until a replica has them all, and then the two change places.

use ochre_config::Endpoint;

use super::{follow, promote, settle};
use crate::clock::Moment;
use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::server::Server;

const HOLD: &str = "failover";

pub(crate) struct Failover {
    /// With none, the first replica to catch up is chosen.
    pub(crate) target: Option<Endpoint>,
    pub(crate) deadline: Option<Moment>,
    /// At the deadline, hand over to the target as it is.
    pub(crate) force: bool,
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
    server.replication.failover = Some(failover);
    server.pause.hold_writes(HOLD, true, &mut server.clients);
    Ok(())
}

/// Does nothing unless a failover is under way.
pub(crate) fn abort_failover(reason: &str, db: &mut Dataset, server: &mut Server) {
    if server.replication.is_failing_over() {
        tracing::warn!("FAILOVER aborted: {reason}");
        if server.replication.is_replica() {
            promote(db, server);
        }
        end(server);
    }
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
    let Failover { target, deadline, force } = server.replication.failover.as_ref()?;
    let is_late = deadline.is_some_and(|deadline| deadline <= server.clock.now());
    let caught_up =
        server.replication.replicas.iter().filter(|replica| replica.has_applied(offset));
    let chosen = caught_up
        .filter_map(|replica| replica.endpoint())
        .find(|endpoint| target.as_ref().is_none_or(|target| target == endpoint));
    match chosen.or_else(|| target.clone().filter(|_| is_late && *force)) {
        Some(successor) => follow(successor, db, server),
        None if is_late => abort_failover("no replica caught up in time", db, server),
        None => return *deadline,
    }
    None
}
