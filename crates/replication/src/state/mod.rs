//! A server's part in replication. `primary` serves its replicas, and `replica` follows its primary
//! over the link in `upstream`; a server in the middle of a chain does both.

mod acks;
mod archive;
mod assign;
mod failover;
mod halt;
mod host;
mod info;
mod notes;
mod own_keys;
mod place;
mod primary;
mod quorum;
mod replica;
mod role;
mod role_file;
mod shutdown;
mod side_file;
mod upstream;

use std::time::Duration;

use ochre_commands::{Error, Flags, Result};
use ochre_config::{Config, Endpoint};
use ochre_dataset::Dataset;
use ochre_dataset::log::Stream;
use ochre_system::{ClientId, Moment, System};

pub use self::acks::Holding;
use self::acks::Waits;
pub use self::archive::Archive;
pub use self::assign::{Assignment, assign};
use self::failover::Handover;
pub use self::failover::{Failover, abort_failover, begin_failover, take_over_from_primary};
pub use self::halt::Halt;
pub use self::host::{Closing, Files, Host, LinkState, Links, Node};
pub use self::notes::last_place;
pub use self::own_keys::OwnKeys;
use self::primary::Replicas;
pub use self::primary::{Introduction, Request, Wanted};
use self::quorum::Quorum;
pub use self::role::{follow, promote};
pub use self::role_file::{RoleFile, RoleFileError};
use self::shutdown::ShutdownWait;
pub use self::shutdown::{ShutdownStep, abort_shutdown, delay_shutdown};
pub use self::upstream::Session;
use self::upstream::{Source, Upstream};
use crate::{HistoryId, Ledger, Offset, Run};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default)]
struct Counters {
    full_syncs: u64,
    partial_syncs: u64,
    refused_partial_syncs: u64,
    spilled_bytes: u64,
    bytes_in: u64,
    bytes_out: u64,
    /// Commands from the primary that failed here.
    failed_commands: u64,
}

pub struct Replication {
    ledger: Ledger,
    /// Changes whenever the data jumps, so that files from before are not taken for its history.
    run: Run,
    replicas: Replicas,
    upstream: Option<Upstream>,
    /// Links to primaries that have been handed to the host, and are yet to arrive as clients.
    arriving: Vec<ClientId>,
    /// The primary from which the data came, unless this server has been one since.
    source: Option<Source>,
    halt: Option<Halt>,
    /// The command over which the process has to exit.
    fatal_write: Option<String>,
    pub own_keys: OwnKeys,
    pub role_file: RoleFile,
    waits: Waits,
    quorum: Quorum,
    failover: Option<Handover>,
    shutdown: Option<ShutdownWait>,
    counters: Counters,
    system: System,
}

fn fresh_id(system: &System) -> HistoryId {
    let mut random = [0; _];
    system.fill_random(&mut random);
    HistoryId::from_random(random)
}

impl Replication {
    pub fn new(system: System) -> Self {
        Self {
            ledger: Ledger::new(fresh_id(&system)),
            run: Run(system.random_u64()),
            replicas: Replicas::default(),
            upstream: None,
            arriving: Vec::new(),
            source: None,
            halt: None,
            fatal_write: None,
            own_keys: OwnKeys::default(),
            role_file: RoleFile::new(system.disk()),
            waits: Waits::default(),
            quorum: Quorum::default(),
            failover: None,
            shutdown: None,
            counters: Counters::default(),
            system,
        }
    }

    /// Takes up what an earlier run left unfinished, once the role is known.
    pub fn restore(&mut self, config: &Config) {
        let position = self.role_file.handover.filter(|_| self.is_replica());
        // By now somebody may have chosen another primary, so the request is not repeated.
        self.failover =
            position.map(|position| Handover::InDoubt { ask_until: Moment::START, position });
        self.restore_halt(config);
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    pub fn primary(&self) -> Option<&Endpoint> {
        self.upstream.as_ref().map(|upstream| &upstream.primary)
    }

    /// Whether this is a replica without a working link.
    #[inline]
    pub fn is_stale(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| !upstream.is_up())
    }

    pub fn withholds_data(&self, config: &Config) -> bool {
        !config.replica_serve_stale_data && self.is_stale() || self.is_torn()
    }

    pub fn halt(&self) -> Option<&Halt> {
        self.halt.as_ref()
    }

    fn is_torn(&self) -> bool {
        self.halt.as_ref().is_some_and(|halt| halt.is_torn)
    }

    pub fn fatal_write(&self) -> Option<&str> {
        self.fatal_write.as_deref()
    }

    pub fn is_shutting_down(&self) -> bool {
        self.shutdown.is_some()
    }

    /// Whether a write would get NOREPLICAS or NOACK.
    pub fn lacks_replicas(&self, config: &Config, now: Moment) -> bool {
        let acknowledging = self.replicas.iter().filter(|replica| replica.acknowledges()).count();
        self.is_alone(config, now) || acknowledging < config.min_replicas_to_ack
    }

    fn is_alone(&self, config: &Config, now: Moment) -> bool {
        let in_touch = self.replicas.in_touch(config, now);
        in_touch.is_some_and(|count| count < config.min_replicas_to_write)
    }

    pub fn is_failing_over(&self) -> bool {
        self.failover.is_some()
    }

    pub fn history_id(&self) -> HistoryId {
        self.ledger.history().id
    }

    pub fn replica_count(&self) -> usize {
        self.replicas.iter().count()
    }

    pub fn run(&self) -> Run {
        self.run
    }

    /// Counts a command from the primary.
    #[inline]
    pub fn note_received(&mut self, bytes: usize) {
        self.counters.bytes_in += bytes as u64;
    }

    /// Counts a command from the primary that failed here, and returns how many have.
    pub fn note_failed_command(&mut self) -> u64 {
        self.counters.failed_commands += 1;
        self.counters.failed_commands
    }

    pub fn backlog_size(&self) -> usize {
        self.ledger.backlog().map_or(0, |backlog| backlog.size() as usize)
    }

    pub fn reset_stats(&mut self) {
        self.counters = Counters::default();
    }

    pub fn forget(&mut self, id: ClientId, now: Moment) {
        self.replicas.forget(id, now);
        self.waits.forget(id);
        if let Some(upstream) = &mut self.upstream {
            upstream.forget(id, now);
        }
    }

    /// Refuses a client's command that the server's role, or the state of its links, rules out.
    #[inline]
    pub fn check(&self, flags: Flags, config: &Config, now: Moment) -> Result {
        if self.is_replica() | (config.min_replicas_to_write > 0) {
            self.check_restricted(flags, config, now)
        } else {
            Ok(())
        }
    }

    fn check_restricted(&self, flags: Flags, config: &Config, now: Moment) -> Result {
        let writes = flags.contains(Flags::WRITE);
        if writes && !self.is_replica() && self.is_alone(config, now) {
            Err(Error::coded("NOREPLICAS Not enough good replicas to write."))
        } else if writes && self.is_replica() && config.replica_read_only {
            Err(Error::coded("READONLY You can't write against a read only replica."))
        } else if self.withholds_data(config) && !flags.contains(Flags::STALE) {
            Err(match &self.halt {
                Some(halt) => halt.error(),
                None => Error::coded(
                    "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
                ),
            })
        } else {
            Ok(())
        }
    }

    /// Brings the ledger up to the last whole unit in the log, and returns its offset.
    #[inline]
    fn catch_up(&mut self, db: &mut Dataset) -> Offset {
        db.log.take_for_replicas().for_each(|chunk| self.ledger.record(chunk));
        self.ledger.offset()
    }

    pub fn standing(&mut self, db: &mut Dataset) -> Standing {
        let offset = self.catch_up(db);
        Standing {
            offset: self.ledger.backlog().map(|_| offset),
            heard_at: self.upstream.as_mut().and_then(Upstream::take_heard_at),
        }
    }

    /// Changes the ledger or the role between two units of the log, and has the log follow.
    fn amend(&mut self, db: &mut Dataset, config: &Config, change: impl FnOnce(&mut Self)) {
        db.log.commit();
        self.catch_up(db);
        change(self);
        if self.ledger.backlog().is_none() {
            self.run = Run(self.system.random_u64());
        }
        db.log.set_stream(match (self.ledger.backlog(), self.is_replica()) {
            (None, _) => Stream::Off,
            (Some(_), false) => Stream::Own,
            (Some(_), true) => Stream::Relayed,
        });
        self.restate_place(db, config);
    }

    /// Makes the next sync of this server, and of each of its replicas, a full one.
    pub fn disown_history(&mut self, db: &mut Dataset, config: &Config) {
        self.amend(db, config, |state| state.ledger.disown(fresh_id(&state.system)));
    }
}

/// How up to date the data is.
pub struct Standing {
    /// `None` while the data has no place in a history.
    pub offset: Option<Offset>,
    /// When a replica last heard from its primary, if its link works or has just ended.
    pub heard_at: Option<Moment>,
}

/// Follows a change to the settings.
pub fn reconfigure(host: &mut impl Host) {
    quorum::engage(host);
    let Node { state, db, config, .. } = host.node();
    let wants_notes = config.repl_history_size > 0 && state.ledger.backlog().is_some();
    if wants_notes != db.log.keeps_trail() {
        state.restate_place(db, config);
    }
}

/// Runs `hz` times a second. While a cluster's primary `is_yielding`, its stream stands still.
pub fn tick(mut node: Node<'_>, is_yielding: bool) {
    primary::tick(&mut node, is_yielding);
    upstream::tick(node);
}

/// Runs after every turn, between units. Returns when it next has work if nothing wakes it.
#[inline]
pub fn run_slice(host: &mut impl Host) -> Option<Moment> {
    host.node().state.role_file.end_turn();
    let deadlines = [
        quorum::advance(host),
        failover::advance(host),
        replica::advance(host),
        primary::start_full_sync(host),
    ];
    deadlines.into_iter().flatten().min()
}

/// Adds this turn's requests for acknowledgements to the log, before the file takes its share.
#[inline]
pub fn request_acks(Node { state, db, now, .. }: Node<'_>, is_paused: bool) {
    state.mark_writes(db, now);
    state.request_acks_if_wanted(db, is_paused);
}

/// Runs at the end of every turn, before output leaves.
#[inline]
pub fn before_replies(host: &mut impl Host) {
    let Node { state, db, .. } = host.node();
    if state.ledger.backlog().is_some() {
        state.catch_up(db);
        primary::feed_all(host.node());
        upstream::acknowledge(host);
    }
}
