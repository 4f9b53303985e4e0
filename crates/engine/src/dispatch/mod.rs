//! From events to replies: `admit` decides whether a command may run, `call` runs it, and
//! `schedule` does the work that no command asks for.

mod admit;
mod answer;
mod blocked;
mod call;
mod handler;
mod load;
mod primary;
mod replay;
mod schedule;
pub(crate) mod script;
mod trace;
mod transaction;

use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;
use ochre_commands::{Error, Flags, Origin, Resolved};
use ochre_protocol::Deferred;

use self::admit::Admission;
pub(crate) use self::load::reload_append_only;
pub(crate) use self::schedule::Schedule;
use crate::client::{
    Batch, Client, ClientId, Close, Link, PREFETCH_GROUP, Peer, ReplyMode, Request, Role, State,
};
use crate::event::{Departure, Event};
use crate::server::Mode;
use crate::server::context::{Context, Turn};
use crate::wiring::persistence;

/// Replies leave, and expiry and snapshots get a slice, at least this often however great the load.
const LONGEST_TURN: Duration = Duration::from_millis(1);

impl Turn<'_> {
    /// Handles events in their order of arrival, until they or the turn's time run out.
    pub(crate) fn handle(&mut self, events: &mut Vec<Event>) {
        self.server.events.extend(events.drain(..));
        let end = self.server.clock.tick() + LONGEST_TURN;
        self.server.stats.executor.resume(self.server.clock.now());
        if let Some(cluster) = &mut self.server.cluster {
            cluster.check_for_stall(&self.server.clock);
        }
        while !self.server.events.is_empty() && self.server.clock.now() < end {
            // A busy script handles events too, so each stays in the queue until it is its turn.
            for _ in 0..self.prefetch() {
                let Some(event) = self.server.events.pop_front() else { break };
                self.handle_event(event);
            }
        }
        self.finish();
    }

    /// Prefetches for the first commands of the next few batches, so that their cache misses
    /// overlap even when no client pipelines. Returns how many events that covers.
    fn prefetch(&self) -> usize {
        let mut lookups = ArrayVec::<_, { 2 * PREFETCH_GROUP }>::new();
        let (mut covered, mut commands) = (0, 0);
        for event in &self.server.events {
            if commands >= PREFETCH_GROUP {
                break;
            }
            covered += 1;
            commands += 1;
            if let Event::Batch(id, batch) = event
                && let Some(client) = self.server.clients.other(*id)
            {
                let table = self.db.keyspace().table(client.db);
                lookups.extend(batch.upcoming().map(|lookup| (table, lookup)));
                commands += batch.remaining().saturating_sub(1);
            }
        }
        ochre_storage::prefetch(lookups.iter().copied());
        covered
    }

    fn handle_event(&mut self, event: Event) {
        match event {
            _ if self.server.mode == Mode::Stopped => {}
            Event::Connected(id, peer, link) => self.connect(id, *peer, link),
            Event::Batch(id, batch) => self.run_client(id, Some(batch)),
            Event::Departed(id, departure) => self.depart(id, departure),
            Event::Signal(signal) => crate::wiring::shutdown::on_signal(signal, self),
            Event::Inquiry(inquiry) => answer::answer(self, *inquiry),
            Event::Wake => {}
        }
    }

    fn connect(&mut self, id: ClientId, peer: Peer, link: Arc<Link>) {
        let server = &mut *self.server;
        let mut client = Client::new(id, peer, link, server.acl.newcomer(), server.clock.now());
        if crate::wiring::replication::adopt(&mut client, server) {
            return server.clients.insert(client);
        }
        match admit::connection(server, &client.peer) {
            Ok(()) => {
                server.stats.counters.connections_received += 1;
                client.batch = Some(Box::default());
            }
            Err(refusal) => {
                server.stats.counters.connections_rejected += 1;
                client.output.error(refusal);
                client.close(Close::AfterReplies);
            }
        }
        server.clients.insert(client);
    }

    fn depart(&mut self, id: ClientId, departure: Departure) {
        let server = &mut *self.server;
        server.stats.counters.input_limit_disconnections +=
            u64::from(departure == Departure::Flooded);
        if departure != Departure::HungUp {
            server.clients.close(id, Close::Now);
        } else if let Some(client) = server.clients.hang_up(id) {
            client.end_pointless_wait(server.pause.ends_at().is_some());
            if client.awaits_disk {
                return;
            }
        }
        // A command later in this turn must not hand an element to a client that has gone.
        server.blocking.remove(id);
    }

    /// Runs `act` on behalf of a client that is not running already.
    pub(crate) fn with_client<R>(
        &mut self,
        id: ClientId,
        origin: Origin,
        act: impl FnOnce(&mut Context<'_>) -> R,
    ) -> Option<R> {
        let mut client = self.server.clients.check_out(id)?;
        let mut reply = std::mem::take(&mut client.output);
        let view = self.db.view;
        self.db.view.db = client.db;
        let result = act(&mut Context {
            db: self.db,
            reply: &mut reply,
            client: &mut client,
            server: self.server,
            origin,
        });
        self.db.view = view;
        self.server.clients.check_in(client, reply);
        Some(result)
    }

    /// Runs a new batch, or the rest of the one that the client has.
    fn run_client(&mut self, id: ClientId, arrived: Option<Box<Batch>>) {
        self.with_client(id, Origin::Client, |cx| {
            let Some(mut batch) = arrived.or_else(|| cx.client.batch.take()) else { return };
            let bytes_read = std::mem::take(&mut batch.bytes_read) as u64;
            cx.client.bytes_in += bytes_read;
            cx.server.stats.counters.bytes_in += bytes_read;
            if cx.reply.is_empty() {
                *cx.reply = std::mem::take(&mut batch.spare);
                cx.reply.set_protocol(cx.client.protocol);
            }
            match cx.client.role {
                Role::Primary => primary::apply_batch(cx, &mut batch),
                Role::Normal | Role::Replica => cx.run_batch(&mut batch),
            }
            cx.client.active_at = cx.server.clock.now();
            cx.client.batch = Some(batch);
        });
    }

    /// Ends a command with everything that it ran, and serves the clients that it unblocked.
    #[inline]
    pub(crate) fn end_unit(&mut self) {
        // A script that SHUTDOWN NOSAVE cut short must not reach the log.
        if self.server.mode == Mode::Serving {
            self.db.log.commit();
            if self.server.blocking.has_ready() {
                // A long command may have outlasted the key that it made ready.
                self.begin_unit();
                blocked::serve_ready(self);
            }
        }
    }

    /// Runs the clients that have been resumed, and sends all output.
    fn finish(&mut self) {
        while let Some(id) = self.server.clients.next_to_run() {
            self.run_client(id, None);
        }
        crate::wiring::replication::before_hand_out(self.db, self.server);
        ochre_persistence::turn::before_replies(&mut persistence::context(self.db, self.server));
        crate::wiring::replication::before_replies(self.db, self.server);
        let server = &mut *self.server;
        server.clients.gate.release(self.db.log.offset());
        match server.mode {
            Mode::Serving => {
                server.tracking.end_turn(&server.config, &mut server.clients, &server.pubsub)
            }
            Mode::Busy => {}
            Mode::Stopped => server.clients.close_all(),
        }
        loop {
            let now = server.clock.now();
            let closed = server.clients.flush(&server.config, &server.acl, &mut server.stats, now);
            for id in closed {
                server.forget(id);
                server.replication.forget(id, now);
            }
            match server.clients.evict(&server.config, now) {
                0 => break,
                evicted => server.stats.counters.evicted_clients += evicted,
            }
        }
        // The client of a busy script still has its output.
        if server.mode == Mode::Serving {
            server.clients.gate.end_turn();
        }
    }
}

impl Context<'_> {
    fn run_batch(&mut self, batch: &mut Batch) {
        let needs_auth = self.server.acl.needs_auth(&self.client.identity);
        let room = self.client.output_room(&self.server.config, needs_auth);
        self.reply.set_ceiling(self.client.hard_limit(&self.server.config).unwrap_or(0));
        while self.client.state == State::Ready && self.server.mode != Mode::Stopped {
            let Some(request) = batch.current() else { break };
            if self.reply.len() >= room {
                return;
            }
            batch.prefetch(self.db.table());
            self.process(request);
            if self.client.state != State::Paused {
                batch.advance();
            }
        }
        if let Some(error) = batch.error.take() {
            tracing::debug!(
                client = self.client.id.0,
                peer = self.client.peer.address,
                name = &*String::from_utf8_lossy(&self.client.name),
                user = &*String::from_utf8_lossy(self.client.identity.name()),
                %error,
                "Closing a client after a protocol error"
            );
            self.reply_error(&Error::message(format!("Protocol error: {error}")), None);
            self.client.close(Close::AfterReplies);
        }
        self.client.end_pointless_wait(self.server.pause.ends_at().is_some());
    }

    /// Takes one command from a client through all its stages.
    #[inline]
    fn process(&mut self, request: Request<'_>) {
        self.turn().begin_unit();
        self.client.last_command = request.command;
        let admission = self.admit(request);
        // Admission may have evicted a key that this client caches and is about to read again.
        self.server.clients.catch_up(self.client, self.reply);
        let (start, reply_start, changes) =
            (self.reply.defer(), self.reply.len(), self.db.changes());
        match admission {
            Ok(Admission::Run(command)) => self.call(command, request.args, request.first_hash),
            Ok(Admission::Queue(command, flags)) => {
                transaction::queue(self, command, flags, request)
            }
            Ok(Admission::Postpone) => {
                self.client.state = State::Paused;
                return self.server.pause.postpone(self.client.id);
            }
            Err(error) => self.reject(request, &error),
        }
        if self.client.routing.asking && self.client.transaction.is_none() {
            self.client.routing.asking =
                request.command.is_some_and(|it| it.flags.contains(Flags::SETS_ASKING));
        }
        if self.client.reply_mode != ReplyMode::On {
            self.apply_reply_mode(request.command, start);
        }
        if !self.server.tracking.is_empty() {
            self.server.tracking.end_command(self.client, request.command);
        }
        self.commit_write(reply_start, changes);
        self.turn().end_unit();
        self.server.clients.catch_up(self.client, self.reply);
    }

    /// Drops the reply that starts at `start`, if CLIENT REPLY says so.
    pub(crate) fn apply_reply_mode(&mut self, command: Option<Resolved>, start: Deferred) {
        self.client.reply_mode = match self.client.reply_mode {
            _ if self.client.state == State::Blocked => return,
            ReplyMode::On => return,
            ReplyMode::Off => ReplyMode::Off,
            ReplyMode::SkipNext => ReplyMode::Skip,
            ReplyMode::Skip => ReplyMode::On,
        };
        // The answers to SUBSCRIBE and its relatives are pushes, which CLIENT REPLY leaves alone.
        let pushes = Flags::PUBSUB | Flags::WHILE_SUBSCRIBED;
        if !command.is_some_and(|command| command.flags.contains(pushes)) {
            self.reply.truncate(start);
        }
    }
}
