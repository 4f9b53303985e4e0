//! A client as the executor knows it. What a client watches, waits for, subscribes to or caches is
//! kept by the part that serves it, under the client's id.

mod batch;
mod expulsion;
mod gate;
mod limits;
mod link;
mod registry;
mod routing;
mod transaction;

use std::ops::Range;
use std::sync::Arc;

use ochre_acl::Identity;
use ochre_cluster::Revision;
use ochre_commands::Resolved;
use ochre_config::Config;
use ochre_dataset::log::LogOffset;
use ochre_protocol::{Limits, Protocol, Reply};
use ochre_storage::DbIndex;
use ochre_system::Moment;

pub use self::batch::Batch;
pub(crate) use self::batch::{PREFETCH_GROUP, Request};
pub(crate) use self::expulsion::Expulsion;
use self::gate::{Acknowledgement, Parcel};
pub(crate) use self::gate::{Gate, Stage};
pub use self::link::{Close, Link, Mail, Status, Terms};
pub(crate) use self::registry::Clients;
pub(crate) use self::routing::{Routing, Target};
pub(crate) use self::transaction::Transaction;

const MAX_BUFFERED_BEFORE_AUTH: usize = 1 << 20;

pub use ochre_system::ClientId;

/// The other end of a connection.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    /// `host:port`, or `path:0` for a Unix socket.
    pub address: String,
    pub local_address: String,
    pub is_unix: bool,
    /// On loopback or a Unix socket.
    pub is_local: bool,
    pub is_tls: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Ready,
    /// In a blocking command.
    Blocked,
    /// Its next command waits for the end of CLIENT PAUSE.
    Paused,
    Closing(Close),
}

/// What the other end is to this server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Normal,
    Replica,
    Primary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReplyMode {
    On,
    Off,
    /// Drop the reply to the running command and to the next one.
    SkipNext,
    /// Drop the reply to the running command.
    Skip,
}

pub(crate) struct Client {
    pub(crate) id: ClientId,
    pub(crate) peer: Peer,
    pub(crate) link: Arc<Link>,
    pub(crate) state: State,
    pub(crate) role: Role,
    pub(crate) identity: Identity,
    pub(crate) db: DbIndex,
    pub(crate) protocol: Protocol,
    pub(crate) reply_mode: ReplyMode,
    pub(crate) transaction: Option<Transaction>,
    /// Channels, patterns and shard channels together.
    pub(crate) subscriptions: usize,
    pub(crate) is_monitor: bool,
    pub(crate) no_evict: bool,
    pub(crate) no_touch: bool,
    pub(crate) routing: Routing,
    pub(crate) name: Vec<u8>,
    pub(crate) library_name: Vec<u8>,
    pub(crate) library_version: Vec<u8>,
    pub(crate) connected_at: Moment,
    pub(crate) active_at: Moment,
    pub(crate) last_command: Option<Resolved>,
    pub(crate) commands_run: u64,
    pub(crate) bytes_in: u64,
    /// Bytes handed to the connection, written or not.
    pub(crate) bytes_out: u64,
    /// Replies and pushes that have not been handed to the connection.
    pub(crate) output: Reply,
    /// Held from its arrival until it goes back with its replies.
    pub(crate) batch: Option<Box<Batch>>,
    /// The other end has stopped sending, so the client must not wait for anything.
    pub(crate) hung_up: bool,
    /// The end of the last thing that its commands logged.
    pub(crate) last_write: LogOffset,
    /// The same, but for the expiries and evictions that its reads have come across.
    last_change: LogOffset,
    /// Its output waits until `nodes.conf` has the changes that it made.
    pub(crate) awaited_save: Revision,
    /// If it is blocked, that is only until a file is written, so hanging up does not end the wait.
    pub(crate) awaits_disk: bool,
    /// Those in `output`, while the gate is active.
    acknowledgements: Vec<Acknowledgement>,
    expulsion: Option<Expulsion>,
    over_soft_limit_since: Option<Moment>,
    /// Of the unsent output, at most this much is messages that the client did not ask for.
    unsent_pushes: usize,
    /// A figure that changes when the connection reads or writes, and when it last did.
    transfer: (u64, Moment),
    /// This client's share of [`Clients::memory`].
    accounted: usize,
    flush_queued: bool,
}

impl Client {
    pub(crate) fn new(
        id: ClientId,
        peer: Peer,
        link: Arc<Link>,
        identity: Identity,
        now: Moment,
    ) -> Self {
        Self {
            id,
            peer,
            link,
            state: State::Ready,
            role: Role::Normal,
            identity,
            db: DbIndex(0),
            protocol: Protocol::Resp2,
            reply_mode: ReplyMode::On,
            transaction: None,
            subscriptions: 0,
            is_monitor: false,
            no_evict: false,
            no_touch: false,
            routing: Routing::default(),
            name: Vec::new(),
            library_name: Vec::new(),
            library_version: Vec::new(),
            connected_at: now,
            active_at: now,
            last_command: None,
            commands_run: 0,
            bytes_in: 0,
            bytes_out: 0,
            output: Reply::default(),
            batch: None,
            hung_up: false,
            last_write: LogOffset::default(),
            last_change: LogOffset::default(),
            awaited_save: Revision::default(),
            awaits_disk: false,
            acknowledgements: Vec::new(),
            expulsion: None,
            over_soft_limit_since: None,
            unsent_pushes: 0,
            transfer: (0, now),
            accounted: 0,
            flush_queued: false,
        }
    }

    pub(crate) fn is_closing(&self) -> bool {
        matches!(self.state, State::Closing(_))
    }

    /// Runs no more of this client's commands.
    pub(crate) fn close(&mut self, close: Close) {
        if self.state != State::Closing(Close::Now) {
            self.state = State::Closing(close);
        }
    }

    /// Closes it at once. The next flush logs who it was, and the first reason given.
    pub(crate) fn expel(&mut self, reason: Expulsion) {
        self.expulsion.get_or_insert(reason);
        self.close(Close::Now);
    }

    /// Closes a client that has hung up and now waits for others. Nobody is there to take an
    /// element, and a write that it gave up on during CLIENT PAUSE may have been sent again.
    pub(crate) fn end_pointless_wait(&mut self, is_pause_requested: bool) {
        let paused = self.state == State::Paused && is_pause_requested;
        if self.hung_up && (self.state == State::Blocked && !self.awaits_disk || paused) {
            self.close(Close::AfterReplies);
        }
    }

    /// Bytes of replies that have not reached the socket.
    #[inline]
    pub(crate) fn unsent(&self) -> usize {
        self.link.unwritten(self.bytes_out) as usize + self.output.len()
    }

    /// What `maxmemory-clients` counts.
    pub(crate) fn memory(&self) -> usize {
        let queued = self.transaction.as_ref().map_or(0, Transaction::heap_size);
        size_of::<Self>() + self.link.input().1 + self.unsent() + queued
    }

    /// Ties the reply in `bytes` to the write that the log has up to `logged`.
    pub(crate) fn note_change(&mut self, logged: LogOffset, bytes: Range<usize>, gate: &Gate) {
        self.last_change = logged;
        if !bytes.is_empty() && gate.is_active() {
            self.acknowledgements.push(Acknowledgement { bytes, logged });
        }
    }

    fn terms(&self, config: &Config, needs_auth: bool) -> Terms {
        if self.role == Role::Primary {
            // What the primary has taken, this server must take. Only input that waits is limited.
            let is_ready = self.state == State::Ready;
            return Terms {
                limits: Limits { max_bulk: usize::MAX / 4, authenticated: true },
                max_buffered: if is_ready { usize::MAX } else { config.client_query_buffer_limit },
            };
        }
        let most = if needs_auth { MAX_BUFFERED_BEFORE_AUTH } else { usize::MAX };
        Terms {
            limits: Limits { max_bulk: config.proto_max_bulk_len, authenticated: !needs_auth },
            max_buffered: config.client_query_buffer_limit.min(most),
        }
    }

    /// Hands the output to the connection, with the batch unless a command in it is waiting.
    fn flush(&mut self, gate: &mut Gate, config: &Config, needs_auth: bool, now: Moment) {
        let status = match self.state {
            State::Ready if self.hoards_buffers(now) => Status::Idle,
            State::Ready => Status::Open,
            State::Blocked | State::Paused => Status::Waiting,
            State::Closing(close) => Status::Closing(close),
        };
        let pushed = if self.batch.is_none() { self.output.len() } else { 0 };
        self.unsent_pushes = self.unsent().min(self.unsent_pushes + pushed);
        let reply = (!self.output.is_empty() && status != Status::Closing(Close::Now))
            .then(|| std::mem::replace(&mut self.output, Reply::new(self.protocol)));
        self.bytes_out += reply.as_ref().map_or(0, Reply::len) as u64;
        self.output.set_ceiling(self.hard_limit(config).unwrap_or(0));
        let batch = self.batch.take_if(|_| self.state == State::Ready);
        let acknowledgements = std::mem::take(&mut self.acknowledgements);
        let (terms, last_change) = (self.terms(config, needs_auth), self.last_change);
        let awaited_save = self.awaited_save;
        let parcel =
            Parcel { reply, acknowledgements, batch, terms, status, last_change, awaited_save };
        gate.pass(&self.link, parcel);
    }
}
