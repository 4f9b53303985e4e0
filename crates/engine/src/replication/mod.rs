//! Replication as the executor sees it. `primary` serves this server's replicas, and `replica`
//! follows its primary; a server in the middle of a chain does both.

mod acks;
mod archive;
mod failover;
mod farewell;
mod info;
mod own_keys;
mod place;
mod primary;
mod quorum;
mod replica;
mod role;
mod role_file;
mod side_file;
pub(crate) mod trail;

use std::time::Duration;

use bytes::Bytes;
use ochre_commands::{Error, Flags, Result};
use ochre_config::{Config, Endpoint};
use ochre_dataset::Dataset;
use ochre_dataset::log::Stream;
use ochre_replication::{HistoryId, Ledger, Offset, Run};
use ochre_system::{Moment, System};

use self::acks::Waits;
pub(crate) use self::acks::{Holding, count_copies, wait_for_copies};
pub(crate) use self::archive::Archive;
use self::failover::Handover;
pub(crate) use self::failover::{Failover, abort_failover, begin_failover, take_over_from_primary};
use self::farewell::Farewell;
pub(crate) use self::farewell::{abort_shutdown, delay_shutdown};
pub(crate) use self::info::{report, report_role, report_stats};
use self::own_keys::OwnKeys;
pub(crate) use self::place::{preamble, resume_from_snapshot};
use self::primary::Replicas;
pub(crate) use self::primary::{Introduction, Request, Wanted, attach};
use self::quorum::Quorum;
use self::replica::{Halt, Source, Upstream, halt};
pub(crate) use self::replica::{adopt, apply_batch, withdraw_acknowledgements};
pub(crate) use self::role::{Assignment, assign, follow, promote};
use self::role_file::RoleFile;
use crate::client::ClientId;
use crate::context::Turn;
use crate::server::{Mode, Server};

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

pub(crate) struct Replication {
    ledger: Ledger,
    /// Changes whenever the data jumps, so that files from before are not taken for its history.
    run: Run,
    pub(crate) replicas: Replicas,
    upstream: Option<Upstream>,
    /// Links to primaries that have been handed to the host, and are yet to arrive as clients.
    arriving: Vec<ClientId>,
    /// The primary from which the data came, unless this server has been one since.
    source: Option<Source>,
    halt: Option<Halt>,
    /// The command over which the process has to exit.
    fatal_write: Option<String>,
    pub(crate) own_keys: OwnKeys,
    pub(crate) role_file: RoleFile,
    waits: Waits,
    quorum: Quorum,
    failover: Option<Handover>,
    farewell: Option<Farewell>,
    counters: Counters,
    system: System,
}

fn fresh_id(system: &System) -> HistoryId {
    let mut random = [0; _];
    system.fill_random(&mut random);
    HistoryId::from_random(random)
}

impl Replication {
    pub(crate) fn new(system: System) -> Self {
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
            farewell: None,
            counters: Counters::default(),
            system,
        }
    }

    #[inline]
    pub(crate) fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    pub(crate) fn primary(&self) -> Option<&Endpoint> {
        self.upstream.as_ref().map(|upstream| &upstream.primary)
    }

    /// Whether this is a replica without a working link.
    pub(crate) fn is_stale(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| !upstream.is_up())
    }

    pub(crate) fn withholds_data(&self, config: &Config) -> bool {
        !config.replica_serve_stale_data && self.is_stale() || self.is_torn()
    }

    pub(crate) fn halt(&self) -> Option<&Halt> {
        self.halt.as_ref()
    }

    fn is_torn(&self) -> bool {
        self.halt.as_ref().is_some_and(|halt| halt.is_torn)
    }

    pub(crate) fn fatal_write(&self) -> Option<&str> {
        self.fatal_write.as_deref()
    }

    pub(crate) fn is_shutting_down(&self) -> bool {
        self.farewell.is_some()
    }

    /// Whether a write would get NOREPLICAS or NOACK.
    pub(crate) fn lacks_replicas(&self, config: &Config, now: Moment) -> bool {
        let acknowledging = self.replicas.iter().filter(|replica| replica.acknowledges()).count();
        self.is_alone(config, now) || acknowledging < config.min_replicas_to_ack
    }

    fn is_alone(&self, config: &Config, now: Moment) -> bool {
        let in_touch = self.replicas.in_touch(config, now);
        in_touch.is_some_and(|count| count < config.min_replicas_to_write)
    }

    pub(crate) fn is_failing_over(&self) -> bool {
        self.failover.is_some()
    }

    pub(crate) fn history_id(&self) -> HistoryId {
        self.ledger.history().id
    }

    pub(crate) fn replica_count(&self) -> usize {
        self.replicas.iter().count()
    }

    pub(crate) fn run(&self) -> Run {
        self.run
    }

    /// Takes the next part of the stream from the log.
    pub(crate) fn record(&mut self, chunk: Bytes) {
        self.ledger.record(chunk);
    }

    pub(crate) fn backlog_size(&self) -> usize {
        self.ledger.backlog().map_or(0, |backlog| backlog.size() as usize)
    }

    pub(crate) fn reset_stats(&mut self) {
        self.counters = Counters::default();
    }

    pub(crate) fn forget(&mut self, id: ClientId, now: Moment) {
        self.replicas.forget(id, now);
        self.waits.forget(id);
        if let Some(upstream) = &mut self.upstream {
            upstream.forget(id, now);
        }
    }

    /// Refuses a client's command that the server's role, or the state of its links, rules out.
    #[inline]
    pub(crate) fn check(&self, flags: Flags, config: &Config, now: Moment) -> Result {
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
}

/// Brings the ledger up to the last whole unit in the log, and returns its offset.
fn settle(db: &mut Dataset, server: &mut Server) -> Offset {
    crate::log::hand_out(db, server);
    server.replication.ledger.offset()
}

/// How up to date the data is.
pub(crate) struct Standing {
    /// `None` while the data has no place in a history.
    pub(crate) offset: Option<Offset>,
    /// When a replica last heard from its primary, if its link works or has just ended.
    pub(crate) heard_at: Option<Moment>,
}

pub(crate) fn standing(db: &mut Dataset, server: &mut Server) -> Standing {
    let (offset, state) = (settle(db, server), &mut server.replication);
    Standing {
        offset: state.ledger.backlog().map(|_| offset),
        heard_at: state.upstream.as_mut().and_then(Upstream::take_heard_at),
    }
}

/// Changes the ledger or the role between two units of the log, and has the log follow.
fn amend(db: &mut Dataset, server: &mut Server, change: impl FnOnce(&mut Replication)) {
    db.log.commit();
    settle(db, server);
    let state = &mut server.replication;
    change(state);
    if state.ledger.backlog().is_none() {
        state.run = Run(state.system.random_u64());
    }
    db.log.set_stream(match (state.ledger.backlog(), state.is_replica()) {
        (None, _) => Stream::Off,
        (Some(_), false) => Stream::Own,
        (Some(_), true) => Stream::Relayed,
    });
    trail::restate(db, server);
}

/// Makes the next sync of this server, and of each of its replicas, a full one.
pub(crate) fn disown_history(db: &mut Dataset, server: &mut Server) {
    amend(db, server, |state| state.ledger.disown(fresh_id(&state.system)));
}

/// Takes up the role that the server had before, or that its settings give it.
pub(crate) fn open(db: &mut Dataset, server: &mut Server) -> std::result::Result<(), String> {
    if server.cluster.is_none() {
        match server.replication.role_file.open(&server.config)? {
            Some(primary) => follow(primary, db, server),
            None => server.config.replicaof = None,
        }
    }
    halt::restore(server);
    Ok(())
}

/// Follows a change to the settings.
pub(crate) fn reconfigure(db: &mut Dataset, server: &mut Server) {
    quorum::engage(db, server);
    let wants_trail =
        server.config.repl_history_size > 0 && server.replication.ledger.backlog().is_some();
    if wants_trail != db.log.keeps_trail() {
        trail::restate(db, server);
    }
}

/// Runs `hz` times a second.
pub(crate) fn tick(turn: &mut Turn<'_>) {
    primary::tick(turn.db, turn.server);
    replica::tick(turn.server);
}

/// Runs after every turn, between units. Returns when it next has work if nothing wakes it.
pub(crate) fn run_slice(turn: &mut Turn<'_>) -> Option<Moment> {
    own_keys::expire(turn);
    let Turn { db, server } = turn;
    if server.mode != Mode::Serving {
        return None;
    }
    replica::resume_after_script(server);
    server.replication.role_file.end_turn();
    let deadlines = [
        quorum::advance(db, server),
        failover::advance(db, server),
        replica::advance(db, server),
        primary::start_full_sync(db, server),
        farewell::advance(db, server),
    ];
    deadlines.into_iter().flatten().min()
}

/// Runs at the end of every turn, before the log is handed out.
pub(crate) fn before_hand_out(db: &mut Dataset, server: &mut Server) {
    if server.mode == Mode::Serving {
        quorum::mark(db, server);
        acks::request_if_wanted(db, server);
    }
}

/// Runs at the end of every turn, before output leaves.
pub(crate) fn before_replies(db: &Dataset, server: &mut Server) {
    if server.replication.ledger.backlog().is_some() {
        primary::feed_all(server);
        replica::acknowledge(db, server);
    }
}
