//! This server's replicas: how far each has come, and whether it is still there.

mod attach;
mod feed;
mod full_sync;
mod pipe;
mod spool;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, io};

use ochre_config::{Config, Endpoint};
use ochre_storage::HashMap;
use ochre_system::{ClientId, Moment};
use tracing::Span;

use self::feed::Outbox;
pub(crate) use self::feed::feed_all;
pub(crate) use self::full_sync::start_full_sync;
use super::acks::Holding;
use super::host::{Closing, Links, Node};
use super::{Counters, Replication, SECOND, fresh_id};
use crate::{Offset, Position};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Wanted {
    #[default]
    SnapshotAndStream,
    Snapshot,
    Functions,
}

/// What a client has said with REPLCONF before it asks to sync.
#[derive(Default)]
pub struct Introduction {
    pub host: Option<String>,
    pub port: u16,
    /// It can take a snapshot whose size is not known in advance.
    pub takes_marks: bool,
    pub takes_new_id: bool,
    pub wanted: Wanted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// The old command, whose users never acknowledge.
    Sync,
    Psync(Option<Position>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The append-only file is being searched for what it lacks.
    Searching,
    /// For a snapshot to start.
    Waiting,
    /// For the first bytes of its snapshot.
    Preparing,
    Snapshot,
    /// A replica looks for the end mark at the end of what it has read, so nothing may follow the
    /// mark until it has acknowledged.
    Marked,
    Streaming,
}

pub(crate) struct Replica {
    id: ClientId,
    pub(crate) host: String,
    introduction: Introduction,
    request: Request,
    phase: Phase,
    outbox: Outbox,
    pub(crate) applied: Offset,
    synced: Option<Offset>,
    /// It has acknowledged on this link, and later than any other link was opened in its name.
    is_confirmed: bool,
    attached_at: Moment,
    /// The connection's count of bytes that show life, and when that last grew.
    activity: (u64, Moment),
    span: Span,
}

impl fmt::Display for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port())
    }
}

impl Replica {
    fn accept(&mut self, counters: &mut Counters) {
        let source = if self.phase == Phase::Searching { "append-only file" } else { "backlog" };
        tracing::info!(
            parent: &self.span,
            "Partial resync of the replica {self} from offset {}, out of the {source}",
            self.applied
        );
        counters.partial_syncs += 1;
        // Asking to go on from an offset is no promise that its log has all up to there.
        (self.phase, self.applied) = (Phase::Streaming, Offset(0));
    }

    fn go_online(&mut self) {
        tracing::info!(parent: &self.span, "Full sync of the replica {self} succeeded");
        self.phase = Phase::Streaming;
    }

    fn refuse(&mut self, reason: &io::Error, counters: &mut Counters) {
        tracing::info!(parent: &self.span, "The replica {self} needs a full sync: {reason}");
        counters.refused_partial_syncs += 1;
        counters.full_syncs += 1;
        (self.phase, self.outbox, self.applied) = (Phase::Waiting, Outbox::default(), Offset(0));
    }

    pub(crate) fn port(&self) -> u16 {
        self.introduction.port
    }

    pub(crate) fn endpoint(&self) -> Option<Endpoint> {
        Endpoint::new(self.host.as_bytes(), self.port())
    }

    pub(crate) fn is_online(&self) -> bool {
        self.phase == Phase::Streaming
    }

    pub(crate) fn acknowledges(&self) -> bool {
        self.is_online() && self.request != Request::Sync
    }

    pub(crate) fn has_applied(&self, offset: Offset) -> bool {
        self.is_online() && self.is_confirmed && self.applied >= offset
    }

    fn lag(&self, now: Moment) -> u64 {
        (now - self.activity.1).as_secs()
    }

    pub(crate) fn describe(&self, now: Moment) -> String {
        let (state, lag) = match self.phase {
            Phase::Searching | Phase::Waiting | Phase::Preparing => ("wait_bgsave", 0),
            Phase::Snapshot | Phase::Marked => ("send_bulk", 0),
            Phase::Streaming => ("online", self.lag(now)),
        };
        format!(
            "ip={},port={},state={state},offset={},lag={lag}",
            self.host,
            self.port(),
            self.applied
        )
    }
}

#[derive(Default)]
pub(crate) struct Replicas {
    attached: Vec<Replica>,
    introductions: HashMap<ClientId, Introduction>,
    /// Tells the diskless snapshot that is being made to put its rest in a file.
    hurry: Arc<AtomicBool>,
    last_left_at: Moment,
    pinged_at: Moment,
    next_keepalive: Moment,
}

impl Replication {
    /// Lets a snapshot that is being made for replicas finish without waiting for them.
    pub fn hurry_snapshot(&self) {
        self.replicas.hurry.store(true, Ordering::Relaxed);
    }

    pub fn introduction(&mut self, id: ClientId) -> &mut Introduction {
        self.replicas.introductions.entry(id).or_default()
    }
}

impl Replicas {
    pub(crate) fn is_empty(&self) -> bool {
        self.attached.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Replica> + Clone {
        self.attached.iter()
    }

    /// How many have been heard from lately, or `None` if the settings do not ask.
    pub(crate) fn in_touch(&self, config: &Config, now: Moment) -> Option<usize> {
        let is_good = |it: &&Replica| it.is_online() && it.lag(now) <= config.min_replicas_max_lag;
        (config.min_replicas_to_write > 0 && config.min_replicas_max_lag > 0)
            .then(|| self.iter().filter(is_good).count())
    }

    pub(crate) fn count_at(&self, offset: Offset, holding: Holding) -> usize {
        let has_it = |replica: &&Replica| match holding {
            Holding::Applied => replica.has_applied(offset),
            Holding::Synced => replica.has_applied(offset) && replica.synced >= Some(offset),
        };
        self.iter().filter(has_it).count()
    }

    pub(crate) fn note_ack(&mut self, id: ClientId, applied: Offset, synced: Option<Offset>) {
        let Some(replica) = self.attached.iter_mut().find(|replica| replica.id == id) else {
            return;
        };
        (replica.applied, replica.synced) = (replica.applied.max(applied), synced);
        (replica.is_confirmed, replica.outbox.awaits_ack) = (true, false);
        if replica.phase == Phase::Marked {
            replica.go_online();
        }
    }

    pub(crate) fn forget(&mut self, id: ClientId, now: Moment) {
        self.introductions.remove(&id);
        if let Some(index) = self.attached.iter().position(|replica| replica.id == id) {
            let replica = self.attached.remove(index);
            tracing::info!(parent: &replica.span, "The link to the replica {replica} has closed");
            self.last_left_at = now;
        }
    }

    pub(crate) fn dismiss_all(&mut self, links: &mut dyn Links, now: Moment) {
        self.attached.drain(..).for_each(|replica| links.end(replica.id, Closing::Now));
        self.last_left_at = now;
    }
}

pub(crate) fn tick(node: &mut Node<'_>, is_yielding: bool) {
    let Node { ref mut state, ref mut db, ref mut links, config, now } = *node;
    let (is_primary, replicas) = (!state.is_replica(), &mut state.replicas);
    if replicas.is_empty() {
        let ttl = Duration::from_secs(config.repl_backlog_ttl);
        let has_lapsed = !ttl.is_zero() && now - replicas.last_left_at > ttl;
        if is_primary
            && has_lapsed
            && config.min_replicas_to_ack == 0
            && state.ledger.backlog().is_some()
        {
            tracing::info!("Dropping the backlog after {} seconds without replicas", ttl.as_secs());
            state.amend(db, config, |state| state.ledger.stop_counting(fresh_id(&state.system)));
        }
        return;
    }
    let period = Duration::from_secs(config.repl_ping_replica_period);
    let stands_still = state.failover.is_some() || state.shutdown.is_some() || is_yielding;
    if now - replicas.pinged_at >= period && !stands_still {
        replicas.pinged_at = now;
        db.log.signal_replicas(&["PING"]);
    }
    let sends_keepalive = now >= replicas.next_keepalive;
    if sends_keepalive {
        replicas.next_keepalive = now + SECOND / 2;
    }
    for replica in &mut replicas.attached {
        let Some(link) = links.state(replica.id) else { continue };
        let (count, is_excused) = match replica.phase {
            Phase::Searching | Phase::Waiting | Phase::Preparing => {
                if sends_keepalive && let Some(output) = links.output(replica.id) {
                    output.raw(b"\n");
                }
                (0, true)
            }
            Phase::Snapshot => (link.written, link.unsent == 0),
            Phase::Marked => (link.written + link.read, false),
            Phase::Streaming => (link.read, replica.request == Request::Sync),
        };
        if count != replica.activity.0 || is_excused {
            replica.activity = (count, now);
        } else if now - replica.activity.1 > Duration::from_secs(config.repl_timeout) {
            tracing::warn!(
                parent: &replica.span,
                "The replica {replica} has timed out after repl-timeout; check it and the \
                 network"
            );
            links.end(replica.id, Closing::Now);
        }
    }
}
