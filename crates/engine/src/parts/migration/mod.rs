//! Keys on their way to another server, for MIGRATE.
//!
//! A job sends loans of the keys while the client waits and others are served. The keys stay here
//! until the target has confirmed them, and every command that could change one is held back
//! meanwhile, so what is deleted in the end is what was sent. Expiry and eviction go on, since they
//! only remove a key that was about to go. One flight is under way at a time.

mod connections;
mod transfer;

use std::time::Duration;

use ochre_commands::{Categories, CommandTable, Error, Flags, RawArgs, Resolved, Result};
use ochre_config::{Config, Endpoint};
use ochre_dataset::{Dataset, Free};
use ochre_storage::memory::{self, Loan};
use ochre_storage::{DbIndex, Entry, HashSet, Key};
use ochre_system::{ClientId, Job, Moment};
use tracing::Span;

use self::connections::{Connections, Route};
pub(crate) use self::transfer::{Failure, Order};
use self::transfer::{Outcome, Transfer};
use crate::host::Host;

#[derive(Default)]
pub(crate) struct Migration {
    pub(crate) flight: Option<Box<Flight>>,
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

pub(crate) struct Flight {
    pub(crate) client: ClientId,
    route: Route,
    db: DbIndex,
    keys: Vec<Box<[u8]>>,
    names: HashSet<Box<[u8]>>,
    originals: Originals,
    /// The server has been a replica since the start, so the keys are no longer its to delete.
    pub(crate) was_demoted: bool,
    job: Job<Outcome>,
    outcome: Option<Outcome>,
    /// Blocked clients that could not be served because of this flight.
    pub(crate) passed_over: HashSet<ClientId>,
    span: Span,
}

impl Flight {
    pub(crate) fn has_outcome(&mut self, patience: Duration) -> bool {
        if self.outcome.is_none() {
            self.outcome = self.job.finish_within(patience);
        }
        self.is_over()
    }

    /// As of the last [`Self::has_outcome`].
    pub(crate) fn is_over(&self) -> bool {
        self.outcome.is_some()
    }
}

/// One MIGRATE.
pub(crate) struct Request<'a> {
    pub(crate) client: ClientId,
    pub(crate) target: Option<Endpoint>,
    pub(crate) order: Order,
    pub(crate) keys: Vec<&'a [u8]>,
    pub(crate) originals: Originals,
}

impl Migration {
    /// Whether [`Self::holds`] can be true of any command.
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

    pub(crate) fn close_idle(&mut self, now: Moment) {
        self.connections.close_idle(now);
    }

    /// Whether a request with these `flags` must wait until keys have left. They are compared by name
    /// alone, since MOVE and COPY reach into other databases.
    pub(crate) fn holds(
        &self,
        command: Resolved,
        args: RawArgs<'_>,
        flags: Flags,
        table: &CommandTable,
    ) -> bool {
        if self.is_dropping_slots && flags.contains(Flags::AWAITS_LOST_SLOTS) {
            return true;
        }
        let Some(flight) = &self.flight else { return false };
        if !flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            // DEBUG can replace the whole dataset.
            return flags.contains(Flags::PROTECTED);
        }
        // A script need not declare its keys, and a write without keys, such as FLUSHALL, has them all.
        flags.contains(Flags::MOVES_KEYS)
            || table.categories(command).contains(Categories::SCRIPTING)
            || flags.contains(Flags::WRITE) && command.key_specs.is_empty()
            || command.key_names(args).any(|name| flight.names.contains(name))
    }

    /// Starts sending those of the keys that exist, if any does.
    pub(crate) fn launch(
        &mut self,
        request: Request<'_>,
        db: &mut Dataset,
        config: &Config,
        host: &dyn Host,
    ) -> Result<Option<Box<Flight>>> {
        debug_assert!(self.flight.is_none(), "whatever can run MIGRATE is held back");
        let Request { client, target, order, keys, originals } = request;
        let mut names = HashSet::<Box<[u8]>>::default();
        let mut entries: Vec<Loan<Entry>> = Vec::new();
        for key in keys {
            entries
                .extend(db.entry(Key::new(key)).filter(|_| names.insert(key.into())).map(Loan::of));
        }
        if entries.is_empty() {
            return Ok(None);
        }
        let target = target.ok_or_else(|| unreachable_target("not a host and a port"))?;
        let keys = entries.iter().map(|entry| entry.key().into()).collect();
        let span =
            tracing::error_span!(parent: None, "migration", to = %target, keys = entries.len());
        let (route, system) = (Route::to(target, config), host.system());
        let dialer = host.dialer(&route.target, route.uses_tls).map_err(unreachable_target)?;
        // One client's password must not open the target to the next.
        let cached = self.connections.take(&route);
        let cached = cached.filter(|it| !it.is_authenticated || !order.credentials.is_empty());
        let transfer = Transfer {
            order,
            command: if config.cluster_enabled { "RESTORE-ASKING" } else { "RESTORE" },
            entries,
            compression: ochre_commands::settings::compression(config),
            started: (db.now(), system.now()),
            system: system.clone(),
        };
        let work = move || memory::uncounted(|| transfer.run(cached, dialer));
        Ok(Some(Box::new(Flight {
            client,
            route,
            db: db.view.db,
            keys,
            names,
            originals,
            was_demoted: false,
            job: system.spawn("ochre-migrate", work).map_err(unreachable_target)?,
            outcome: None,
            passed_over: HashSet::default(),
            span,
        })))
    }

    /// Deletes the keys that have arrived.
    pub(crate) fn conclude(
        &mut self,
        flight: Flight,
        db: &mut Dataset,
        config: &Config,
        now: Moment,
    ) -> Result {
        let Flight { route, keys, originals, was_demoted, outcome, span, .. } = flight;
        let Outcome { accepted, failure, connection } = outcome.unwrap_or_default();
        let _in_span = span.enter();
        if let Some(connection) = connection {
            self.connections.keep(route, connection, now);
        }
        let arrived = keys.iter().zip(accepted).filter_map(|(key, ok)| ok.then_some(&key[..]));
        if originals == Originals::Delete && was_demoted {
            tracing::warn!("MIGRATE deletes nothing, since this server has become a replica");
            return Err(Error::coded("READONLY You can't write against a read only replica."));
        } else if originals == Originals::Delete {
            let free = Free::lazily_if(config.lazyfree_lazy_server_del);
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
}

fn unreachable_target(reason: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Failure {
    let failure = Failure::Connect(std::io::Error::other(reason));
    tracing::warn!("MIGRATE failed: {failure}");
    failure
}
