//! A link to the primary that is up: its signs of life and its acknowledgements.

use std::time::Duration;

use ochre_commands::Resolved;
use ochre_protocol::OwnedArgs;
use ochre_system::{ClientId, Moment};

use super::{Link, Upstream};
use crate::Offset;
use crate::state::host::{Closing, Host, Links, Node};
use crate::state::{Replication, SECOND};

pub struct Session {
    pub id: ClientId,
    /// The commands since MULTI, which count for nothing until EXEC has come.
    pub transaction: Vec<(Option<Resolved>, OwnedArgs)>,
    /// The connection's count of bytes read, and when that last grew.
    pub(crate) activity: (u64, Moment),
    pub next_ack: Moment,
    /// Its commands wait for the end of a client's long script.
    pub awaits_script: bool,
    /// As the primary was last told.
    synced: Option<Offset>,
}

impl Session {
    pub(crate) fn new(id: ClientId, now: Moment) -> Self {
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

#[inline]
fn session(upstream: &mut Option<Upstream>) -> Option<&mut Session> {
    if let Link::Up(session) = &mut upstream.as_mut()?.link { Some(session) } else { None }
}

impl Replication {
    /// The link to the primary, if it is up.
    #[inline]
    pub fn session(&mut self) -> Option<&mut Session> {
        session(&mut self.upstream)
    }

    /// Whether a new connection is one that this server has opened. It may be unwanted by now.
    pub fn claim_link(&mut self, id: ClientId) -> bool {
        let index = self.arriving.iter().position(|arriving| *arriving == id);
        index.map(|index| self.arriving.swap_remove(index)).is_some()
    }

    /// The log has failed, so the acknowledgements that were waiting for it must never leave.
    pub fn withdraw_acknowledgements(&mut self, links: &mut dyn Links) {
        if let Some(session) = self.session() {
            links.withdraw(session.id);
        }
    }
}

pub(crate) fn tick(Node { state, config, links, now, .. }: Node<'_>) {
    let Some(session) = state.session() else { return };
    let Some(link) = links.state(session.id) else { return };
    if link.read != session.activity.0 {
        session.activity = (link.read, now);
    } else if now - session.activity.1 > Duration::from_secs(config.repl_timeout) {
        links.end(session.id, Closing::Now);
        let _inside = state.upstream.as_ref().map(|upstream| upstream.span.enter());
        tracing::warn!("The primary has timed out after repl-timeout; check it and the network");
    }
}

/// Tells the primary where this replica is: each second, on request, and after a sync of its log.
pub(crate) fn acknowledge(host: &mut impl Host) {
    if !host.node().state.is_replica() {
        return;
    }
    let (files, Node { state, db, links, now, .. }) = (host.files(), host.node());
    let Some(session) = session(&mut state.upstream) else { return };
    let applied = state.ledger.offset();
    // Not all of those bytes need be in the stream, which errs on the safe side.
    let unsynced = files.synced.map(|synced| db.log.offset().0 - synced.0);
    let synced = unsynced.map(|bytes| Offset(applied.0.saturating_sub(bytes)));
    if (now >= session.next_ack || synced > session.synced)
        && let Some(output) = links.output(session.id)
    {
        (session.next_ack, session.synced) = (now + SECOND, synced);
        // A primary keeps the highest offset that it is told, so zero is only a sign of life.
        let kept = if files.is_behind { Offset(0) } else { applied };
        let mut words = vec!["REPLCONF".into(), "ACK".into(), kept.to_string()];
        words.extend(synced.into_iter().flat_map(|synced| ["FACK".into(), synced.to_string()]));
        output.bulks(words);
    }
}
