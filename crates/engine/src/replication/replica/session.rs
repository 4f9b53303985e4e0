//! A link to the primary that is up: its client, its signs of life and its acknowledgements.

use std::time::Duration;

use ochre_acl::Identity;
use ochre_commands::Resolved;
use ochre_dataset::Dataset;
use ochre_protocol::OwnedArgs;
use ochre_replication::Offset;
use ochre_system::Moment;

use super::{Link, Upstream};
use crate::client::{Client, ClientId, Close, Role, State};
use crate::replication::SECOND;
use crate::server::Server;

pub(super) struct Session {
    pub(super) id: ClientId,
    /// The commands since MULTI, which count for nothing until EXEC has come.
    pub(super) transaction: Vec<(Option<Resolved>, OwnedArgs)>,
    /// The connection's count of bytes read, and when that last grew.
    pub(super) activity: (u64, Moment),
    pub(super) next_ack: Moment,
    /// Its commands wait for the end of a client's long script.
    pub(super) awaits_script: bool,
    /// As the primary was last told.
    synced: Option<Offset>,
}

impl Session {
    pub(super) fn new(id: ClientId, now: Moment) -> Self {
        Self {
            id,
            transaction: Vec::new(),
            activity: (0, now),
            next_ack: now,
            awaits_script: false,
            synced: None,
        }
    }
}

pub(super) fn session(upstream: &mut Option<Upstream>) -> Option<&mut Session> {
    if let Link::Up(session) = &mut upstream.as_mut()?.link { Some(session) } else { None }
}

/// Returns whether a new client is a link that this server has opened, and so needs no admission.
pub(crate) fn adopt(client: &mut Client, server: &mut Server) -> bool {
    let state = &mut server.replication;
    let Some(index) = state.arriving.iter().position(|id| *id == client.id) else { return false };
    state.arriving.swap_remove(index);
    (client.role, client.identity) = (Role::Primary, Identity::unrestricted());
    client.batch = Some(Box::default());
    if session(&mut state.upstream).is_none_or(|session| session.id != client.id) {
        client.close(Close::Now);
    }
    true
}

pub(in crate::replication) fn resume_after_script(server: &mut Server) {
    if let Some(session) = session(&mut server.replication.upstream)
        && std::mem::take(&mut session.awaits_script)
        && let Some(client) =
            server.clients.other_mut(session.id).filter(|it| it.state == State::Paused)
    {
        client.state = State::Ready;
        server.clients.resume(session.id);
    }
}

pub(in crate::replication) fn tick(server: &mut Server) {
    let Some(session) = session(&mut server.replication.upstream) else { return };
    let Some(client) = server.clients.other(session.id) else { return };
    let (read, now) = (client.link.read(), server.clock.now());
    if read != session.activity.0 {
        session.activity = (read, now);
    } else if now - session.activity.1 > Duration::from_secs(server.config.repl_timeout) {
        server.clients.close(session.id, Close::Now);
        let _inside = server.replication.upstream.as_ref().map(|upstream| upstream.span.enter());
        tracing::warn!("The primary has timed out after repl-timeout; check it and the network");
    }
}

/// The log has failed, so the acknowledgements that were waiting for it must never leave.
pub(crate) fn withdraw_acknowledgements(server: &mut Server) {
    let id = server.replication.upstream.as_ref().and_then(Upstream::client);
    if let Some(link) = id.and_then(|id| server.clients.other(id)).map(|it| it.link.clone()) {
        server.clients.gate.withdraw(&link);
    }
}

/// Tells the primary where this replica is: each second, on request, and after a sync of its log.
pub(in crate::replication) fn acknowledge(db: &Dataset, server: &mut Server) {
    let (state, now) = (&mut server.replication, server.clock.now());
    let Some(session) = session(&mut state.upstream) else { return };
    let applied = state.ledger.offset();
    // Not all of those bytes need be in the stream, which errs on the safe side.
    let unsynced = server.persistence.aof.synced().map(|synced| db.log.offset().0 - synced.0);
    let synced = unsynced.map(|bytes| Offset(applied.0.saturating_sub(bytes)));
    if (now >= session.next_ack || synced > session.synced)
        && let Some(client) = server.clients.other_mut(session.id)
    {
        (session.next_ack, session.synced) = (now + SECOND, synced);
        // A primary keeps the highest offset that it is told, so zero is only a sign of life.
        let kept = if server.persistence.aof.is_behind() { Offset(0) } else { applied };
        let mut words = vec!["REPLCONF".into(), "ACK".into(), kept.to_string()];
        words.extend(synced.into_iter().flat_map(|synced| ["FACK".into(), synced.to_string()]));
        client.output.bulks(words);
    }
}
