//! Keys on their way to another server, for MIGRATE.
//!
//! A thread sends loans of the keys while the client waits and others are served. The keys stay
//! here until the target has confirmed them, and every command that could change one is held back
//! meanwhile, so what is deleted in the end is what was sent. Expiry and eviction go on, since they
//! only remove a key that was about to go. One flight is under way at a time.

mod connections;
mod transfer;

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use ochre_commands::{Categories, Error, Flags, RawArgs, Resolved, Result, Timeout};
use ochre_config::Endpoint;
use ochre_dataset::{Dataset, Free};
use ochre_storage::memory::{self, Loan};
use ochre_storage::{DbIndex, Entry, HashSet, Key};
use tracing::Span;

use self::connections::{Connections, Route};
pub(crate) use self::transfer::Order;
use self::transfer::{Failure, Outcome, Transfer};
use crate::client::ClientId;
use crate::context::{Context, Turn};
use crate::server::Server;

/// While the executor itself waits, it lets the connections run this often.
const WAITING_STEP: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(crate) struct Migration {
    flight: Option<Box<Flight>>,
    connections: Connections,
    /// Whole slots have gone to another primary, and their keys are being dropped here. That holds
    /// some commands back too.
    pub(crate) is_dropping_slots: bool,
}

/// What becomes of the keys that the target has confirmed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Originals {
    Delete,
    Keep,
}

struct Flight {
    client: ClientId,
    route: Route,
    db: DbIndex,
    keys: Vec<Box<[u8]>>,
    names: HashSet<Box<[u8]>>,
    originals: Originals,
    /// The server has been a replica since the start, so the keys are no longer its to delete.
    was_demoted: bool,
    news: Receiver<Outcome>,
    outcome: Option<Outcome>,
    /// Blocked clients that could not be served because of this flight.
    passed_over: HashSet<ClientId>,
    span: Span,
}

impl Flight {
    fn has_outcome(&mut self, patience: Duration) -> bool {
        if self.outcome.is_none() {
            self.outcome = match self.news.recv_timeout(patience) {
                Ok(outcome) => Some(outcome),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => unreachable!("the thread always reports"),
            };
        }
        self.outcome.is_some()
    }
}

impl Migration {
    /// Whether [`holds`] can be true of any command.
    #[inline]
    pub(crate) fn is_under_way(&self) -> bool {
        self.flight.is_some() | self.is_dropping_slots
    }

    pub(crate) fn cached_connections(&self) -> usize {
        self.connections.len()
    }

    /// Has a blocked client's command tried again when the flight is over.
    pub(crate) fn retry_later(&mut self, id: ClientId) {
        self.flight.iter_mut().for_each(|flight| _ = flight.passed_over.insert(id));
    }
}

/// Whether a command must wait until keys have left. They are compared by name alone, since MOVE
/// and COPY reach into other databases.
pub(crate) fn holds(server: &Server, command: Resolved, args: RawArgs<'_>) -> bool {
    if server.migration.is_dropping_slots && crate::cluster::waits_for_drop(command) {
        return true;
    }
    let Some(flight) = &server.migration.flight else { return false };
    let flags = server.scripts.flags_for(command, args);
    if !flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
        // DEBUG can replace the whole dataset.
        return flags.contains(Flags::PROTECTED);
    }
    // A script need not declare its keys, and a write without keys, such as FLUSHALL, has them all.
    if command.name == "migrate"
        || server.commands.categories(command).contains(Categories::SCRIPTING)
        || flags.contains(Flags::WRITE) && command.key_specs.is_empty()
    {
        return true;
    }
    command.key_names(args).any(|name| flight.names.contains(name))
}

/// Sends those of `keys` that exist. Either this replies, or the command is run again for that.
pub(crate) fn start<'a>(
    cx: &mut Context<'_>,
    target: Option<Endpoint>,
    order: Order,
    keys: impl Iterator<Item = &'a [u8]>,
    originals: Originals,
) -> Result {
    debug_assert!(cx.server.migration.flight.is_none(), "whatever can run MIGRATE is held back");
    let mut names = HashSet::<Box<[u8]>>::default();
    let mut entries: Vec<Loan<Entry>> = Vec::new();
    for key in keys {
        entries
            .extend(cx.db.entry(Key::new(key)).filter(|_| names.insert(key.into())).map(Loan::of));
    }
    if entries.is_empty() {
        cx.reply.simple("NOKEY");
        return Ok(());
    }
    let target = target.ok_or_else(|| unreachable_target("not a host and a port"))?;
    let keys = entries.iter().map(|entry| entry.key().into()).collect();
    let span = tracing::error_span!(parent: None, "migration", to = %target, keys = entries.len());
    let route = Route::to(target, &cx.server.config);
    let news = launch(cx, &route, order, entries)?;
    let mut flight = Box::new(Flight {
        client: cx.client.id,
        route,
        db: cx.db.view.db,
        keys,
        names,
        originals,
        was_demoted: false,
        news,
        outcome: None,
        passed_over: HashSet::default(),
        span,
    });
    // A replica cannot hold back its primary's writes.
    if cx.can_block() && !cx.server.replication.is_replica() && !cx.client.hung_up {
        cx.server.migration.flight = Some(flight);
        let give_up = |cx: &mut Context<'_>| {
            cx.reply_error(&Failure::Read(std::io::ErrorKind::TimedOut.into()).into(), None);
        };
        return cx.block(Timeout::NEVER, give_up);
    }
    while !flight.has_outcome(WAITING_STEP) {
        let mut events = Vec::new();
        cx.server.host.poll_while_busy(&mut events);
        cx.server.events.extend(events);
    }
    settle(*flight, cx.db, cx.server).map(|()| cx.reply.ok())
}

fn unreachable_target(reason: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Failure {
    let failure = Failure::Connect(std::io::Error::other(reason));
    tracing::warn!("MIGRATE failed: {failure}");
    failure
}

fn launch(
    cx: &mut Context<'_>,
    route: &Route,
    order: Order,
    entries: Vec<Loan<Entry>>,
) -> Result<Receiver<Outcome>> {
    let Server { config, host, migration, .. } = &mut *cx.server;
    let dialer = host.dialer(&route.target, route.uses_tls).map_err(unreachable_target)?;
    // One client's password must not open the target to the next.
    let cached = migration.connections.take(route);
    let cached = cached.filter(|it| !it.is_authenticated || !order.credentials.is_empty());
    let transfer = Transfer {
        order,
        command: if config.cluster_enabled { "RESTORE-ASKING" } else { "RESTORE" },
        entries,
        compression: ochre_commands::settings::compression(config),
        started: (cx.db.now(), Instant::now()),
    };
    let ((sender, news), waker) = (mpsc::sync_channel(1), host.system().executor());
    let work = move || {
        let outcome = memory::uncounted(|| transfer.run(cached, dialer));
        drop(transfer);
        memory::publish();
        // Nobody listens after a shutdown.
        _ = sender.send(outcome);
        waker.wake();
    };
    let thread = std::thread::Builder::new().name("ochre-migrate".into());
    thread.spawn(work).map_err(unreachable_target)?;
    Ok(news)
}

/// Replies to the MIGRATE that [`start`] has left waiting.
pub(crate) fn finish(cx: &mut Context<'_>) -> Result {
    let is_over = |flight: &mut Box<Flight>| flight.outcome.is_some();
    match cx.server.migration.flight.take_if(is_over) {
        Some(flight) => settle(*flight, cx.db, cx.server).map(|()| cx.reply.ok()),
        None => cx.block(Timeout::NEVER, |cx| cx.reply.null_array()),
    }
}

/// Deletes the keys that have arrived, and lets those go on who have waited for that.
fn settle(flight: Flight, db: &mut Dataset, server: &mut Server) -> Result {
    let Flight { route, keys, originals, was_demoted, outcome, span, .. } = flight;
    let Outcome { accepted, failure, connection } = outcome.unwrap_or_default();
    let _in_span = span.enter();
    if let Some(connection) = connection {
        server.migration.connections.keep(route, connection, server.clock.now());
    }
    server.pause.resume_postponed(&mut server.clients);
    flight.passed_over.into_iter().for_each(|id| server.blocking.retry(id));

    let arrived = keys.iter().zip(accepted).filter_map(|(key, ok)| ok.then_some(&key[..]));
    if originals == Originals::Delete && was_demoted {
        tracing::warn!("MIGRATE deletes nothing, since this server has become a replica");
        return Err(Error::coded("READONLY You can't write against a read only replica."));
    } else if originals == Originals::Delete {
        let free = Free::lazily_if(server.config.lazyfree_lazy_server_del);
        db.within(flight.db, |db| {
            let mut command = vec![&b"DEL"[..]];
            command.extend(arrived.filter(|key| db.delete(Key::new(key), free)));
            if command.len() > 1 {
                db.log_as(command);
            }
        });
    }
    let Some(failure) = failure else {
        tracing::debug!("MIGRATE is done");
        return Ok(());
    };
    tracing::info!("MIGRATE failed: {failure}");
    Err(failure.into())
}

pub(crate) fn run_slice(turn: &mut Turn<'_>) {
    let Server { migration, replication, pause, blocking, clock, .. } = &mut *turn.server;
    migration.connections.close_idle(clock.now());
    let Some(flight) = &mut migration.flight else { return };
    flight.was_demoted |= replication.is_replica();
    // A pause promises that the data stands still, as a failover needs it to.
    if pause.is_active() || !flight.has_outcome(Duration::ZERO) {
        return;
    }
    blocking.retry(flight.client);
    turn.end_unit();
    // If the client has gone or has stopped waiting, the keys have moved all the same.
    if let Some(flight) = turn.server.migration.flight.take() {
        turn.begin_unit();
        _ = settle(*flight, turn.db, turn.server);
    }
}
