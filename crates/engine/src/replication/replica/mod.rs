//! The link to this server's primary. Another thread makes each attempt, up to the start of the
//! stream; from there on the primary is a client whose commands are obeyed and not answered.

mod apply;
mod attempt;
mod download;
mod wire;

use std::sync::mpsc::TryRecvError;
use std::time::Duration;

use ochre_config::Endpoint;
use ochre_persistence::load::Loaded;
use ochre_protocol::OwnedArgs;
use ochre_replication::{History, Ledger, Offset, Position};
use ochre_storage::{DbIndex, Keyspace};
use tracing::Span;

pub(crate) use self::apply::apply_batch;
use self::attempt::{Attempt, Failure, News, Resync, Synced};
pub use self::wire::{Dialer, Wire};
use super::{SECOND, abort_failover, amend, failover, fresh_id, place};
use crate::acl::Identity;
use crate::client::{Client, ClientId, Close, Role, State};
use crate::clock::Moment;
use crate::command::Resolved;
use crate::dataset::Dataset;
use crate::persistence;
use crate::scripts::{Provenance, Restore};
use crate::server::Server;
use crate::stats::Report;

/// The pause before an attempt doubles with each failure, up to a second.
const FIRST_PAUSE: Duration = Duration::from_millis(25);

pub(super) struct Source {
    pub(super) primary: Endpoint,
    pub(super) run_id: Option<Vec<u8>>,
}

pub(super) struct Upstream {
    pub(super) primary: Endpoint,
    link: Link,
    pause: Duration,
    down_since: Moment,
    /// When the primary was last heard on a link that has ended.
    parted_at: Option<Moment>,
    /// Of the last attempt.
    failure: Option<Failure>,
    is_protecting_data: bool,
    span: Span,
}

enum Link {
    Down { retry_at: Moment },
    Syncing(Attempt),
    Up(Session),
}

struct Session {
    id: ClientId,
    /// The commands since MULTI, which count for nothing until EXEC has come.
    transaction: Vec<(Option<Resolved>, OwnedArgs)>,
    /// The connection's count of bytes read, and when that last grew.
    activity: (u64, Moment),
    next_ack: Moment,
    /// Its commands wait for the end of a client's long script.
    awaits_script: bool,
    /// It ends at something in the stream that the next link will bring again.
    is_stuck: bool,
    /// As the primary was last told.
    synced: Option<Offset>,
}

impl Upstream {
    pub(super) fn new(primary: Endpoint, now: Moment) -> Self {
        let link = Link::Down { retry_at: now };
        Self {
            span: tracing::error_span!(parent: None, "sync", %primary),
            primary,
            link,
            pause: FIRST_PAUSE,
            down_since: now,
            parted_at: None,
            failure: None,
            is_protecting_data: false,
        }
    }

    pub(super) fn is_up(&self) -> bool {
        self.client().is_some()
    }

    pub(super) fn client(&self) -> Option<ClientId> {
        if let Link::Up(session) = &self.link { Some(session.id) } else { None }
    }

    /// A link that has ended counts once more, so that even one too brief to be seen is reported.
    pub(super) fn take_heard_at(&mut self) -> Option<Moment> {
        let parted = self.parted_at.take();
        if let Link::Up(session) = &self.link { Some(session.activity.1) } else { parted }
    }

    pub(super) fn forget(&mut self, id: ClientId, now: Moment) {
        if let Link::Up(session) = &self.link
            && session.id == id
        {
            tracing::warn!(
                parent: &self.span,
                "The link to the primary {} is lost; reconnecting",
                self.primary
            );
            self.parted_at = Some(session.activity.1);
            (self.down_since, self.pause) =
                (now, if session.is_stuck { SECOND } else { FIRST_PAUSE });
            self.link = Link::Down { retry_at: now + self.pause };
        }
    }

    /// As ROLE names it.
    pub(super) fn stage(&self) -> &'static str {
        match &self.link {
            Link::Down { .. } => "connect",
            Link::Syncing(attempt) if attempt.transfer.is_some() => "sync",
            Link::Syncing(_) => "connecting",
            Link::Up(_) => "connected",
        }
    }

    pub(super) fn report(
        &self,
        report: &mut Report,
        offset: Offset,
        source: Option<&Source>,
        now: Moment,
    ) {
        let seconds_since = |moment: Moment| (now - moment).as_secs() as i64;
        report.field("master_host", &self.primary.host);
        report.field("master_port", self.primary.port);
        report.field("master_link_status", if self.is_up() { "up" } else { "down" });
        let heard =
            if let Link::Up(session) = &self.link { seconds_since(session.activity.1) } else { -1 };
        report.field("master_last_io_seconds_ago", heard);
        report.flag("master_sync_in_progress", self.stage() == "sync");
        report.field("slave_read_repl_offset", offset);
        report.field("slave_repl_offset", offset);
        if let Link::Syncing(attempt) = &self.link {
            attempt.report(report);
        }
        if !self.is_up() {
            let has_been_up = source.is_some_and(|source| source.primary == self.primary);
            let seconds = if has_been_up { seconds_since(self.down_since) } else { -1 };
            report.field("master_link_down_since_seconds", seconds);
        }
        report.flag("replica_protecting_data", self.is_protecting_data);
    }
}

fn session(upstream: &mut Option<Upstream>) -> Option<&mut Session> {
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

/// Starts an attempt or takes in its news. Returns when the next attempt is due.
pub(super) fn advance(db: &mut Dataset, server: &mut Server) -> Option<Moment> {
    let upstream = server.replication.upstream.as_ref();
    let may_sync =
        upstream.is_some_and(|it| !it.is_up() && crate::cluster::may_sync(server, it.down_since));
    // A failover's attempt is what makes the other server a primary, so it cannot wait.
    let cannot_log = server.persistence.aof.is_failing() && !server.replication.is_failing_over();
    let unlinked = server.replication.upstream.as_ref().filter(|upstream| !upstream.is_up());
    let _inside = unlinked.map(|upstream| upstream.span.clone().entered());
    let link = server.replication.upstream.as_mut().map(|upstream| &mut upstream.link);
    if !matches!(link, Some(Link::Syncing(_))) && server.persistence.is_awaiting_sync() {
        // The attempt for which the old data was dropped has been given up.
        persistence::data_replaced(db, server);
        return Some(server.clock.now());
    }
    let outcome = match link? {
        Link::Up(session) if cannot_log => {
            tracing::warn!("Leaving the primary until the AOF can be written again");
            server.clients.close(session.id, Close::Now);
            return None;
        }
        Link::Up(_) => return None,
        Link::Down { .. } if cannot_log || server.persistence.is_loading() || !may_sync => {
            return None;
        }
        Link::Down { retry_at } if *retry_at > server.clock.now() => return Some(*retry_at),
        Link::Down { .. } => {
            Attempt::start(db, server).map(|attempt| set_link(Link::Syncing(attempt), server))
        }
        Link::Syncing(attempt) => match attempt.news.try_recv() {
            Err(TryRecvError::Empty) => return None,
            Err(TryRecvError::Disconnected) => Err(Failure::from("the attempt ended early")),
            // Going back if the transfer broke would leave two primaries.
            Ok(News::Accepted) => {
                failover::end(server);
                Ok(())
            }
            Ok(News::Transfer(framing)) => {
                attempt.transfer = Some(framing);
                Ok(())
            }
            Ok(News::NeedsRoom(made)) => {
                make_room(db, server);
                drop(made);
                Ok(())
            }
            Ok(News::Done(outcome)) => outcome.and_then(|synced| take_over(*synced, db, server)),
        },
    };
    if let Err(failure) = outcome {
        give_up(failure, db, server);
    }
    Some(server.clock.now())
}

fn set_link(link: Link, server: &mut Server) {
    if let Some(upstream) = &mut server.replication.upstream {
        upstream.link = link;
    }
}

fn give_up(failure: Failure, db: &mut Dataset, server: &mut Server) {
    let Some(upstream) = &mut server.replication.upstream else { return };
    if upstream.failure.as_ref() != Some(&failure) {
        tracing::warn!("Cannot sync with the primary {}: {failure}", upstream.primary);
    }
    upstream.is_protecting_data |= failure == Failure::DataAtRisk;
    upstream.failure = Some(failure);
    upstream.pause = (upstream.pause * 2).min(SECOND);
    upstream.link = Link::Down { retry_at: server.clock.now() + upstream.pause };
    abort_failover("the target did not take over", db, server);
}

/// Drops the old data before the new is loaded.
fn make_room(db: &mut Dataset, server: &mut Server) {
    tracing::info!("Dropping the old data to make room for the primary's");
    server.replication.replicas.dismiss_all(&mut server.clients, server.clock.now());
    amend(db, server, |state| {
        state.ledger.stop_counting(fresh_id());
        state.source = None;
    });
    db.replace_all(Keyspace::with_layout(db.keyspace().layout()));
    server.persistence.await_sync();
}

fn take_over(synced: Synced, db: &mut Dataset, server: &mut Server) -> Result<(), Failure> {
    let Synced { primary, wire, unread, run_id, resync } = synced;
    let (now, source) = (server.clock.now(), Source { primary, run_id });
    match resync {
        Resync::Full(position, snapshot) => {
            let (keyspace, loaded) = *snapshot;
            install(position, keyspace, &loaded, source, db, server)?
        }
        Resync::Partial(id) => {
            tracing::info!("Partial resync with the primary {} succeeded", source.primary);
            let id = id.unwrap_or(server.replication.history_id());
            if id != server.replication.history_id() {
                server.replication.replicas.dismiss_all(&mut server.clients, now);
            }
            amend(db, server, |state| {
                state.ledger.branch(id);
                state.source = Some(source);
            });
        }
    }
    let id = wire.into_client(unread);
    server.replication.arriving.push(id);
    if let Some(upstream) = &mut server.replication.upstream {
        let session = Session {
            id,
            transaction: Vec::new(),
            activity: (0, now),
            next_ack: now,
            awaits_script: false,
            is_stuck: false,
            synced: None,
        };
        (upstream.link, upstream.failure, upstream.is_protecting_data) =
            (Link::Up(session), None, false);
    }
    failover::end(server);
    Ok(())
}

fn install(
    position: Position,
    keyspace: Keyspace,
    loaded: &Loaded,
    source: Source,
    db: &mut Dataset,
    server: &mut Server,
) -> Result<(), Failure> {
    let libraries = &loaded.preamble.libraries;
    if let Err(error) =
        server.scripts.restore_libraries(libraries, Restore::Flush, Provenance::Saved)
    {
        return Err(Failure::Other(format!("a function library is invalid: {error}")));
    }
    tracing::info!(keys = loaded.keys, "Full sync with the primary {} succeeded", source.primary);
    server.replication.replicas.dismiss_all(&mut server.clients, server.clock.now());
    db.replace_all(keyspace);
    // This leaves the old files at their own place, before the new one is taken up.
    persistence::data_replaced(db, server);
    amend(db, server, |state| state.ledger.stop_counting(fresh_id()));
    db.log.set_stream_database(place::stream_database(&loaded.preamble, db).unwrap_or(DbIndex(0)));
    amend(db, server, |state| {
        state.ledger = Ledger::at(History::new(position.id), position.offset);
        state.source = Some(source);
        state.own_keys.clear();
        state.counters.bytes_in += loaded.bytes;
    });
    Ok(())
}

pub(super) fn resume_after_script(server: &mut Server) {
    if let Some(session) = session(&mut server.replication.upstream)
        && std::mem::take(&mut session.awaits_script)
        && let Some(client) =
            server.clients.other_mut(session.id).filter(|it| it.state == State::Paused)
    {
        client.state = State::Ready;
        server.clients.resume(session.id);
    }
}

pub(super) fn tick(server: &mut Server) {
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
pub(super) fn acknowledge(db: &Dataset, server: &mut Server) {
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
