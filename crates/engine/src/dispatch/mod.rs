//! From events to replies: `admit` decides whether a command may run, `call` runs it, `changes`
//! tells others what it did, and `schedule` does the work that no command asks for.

mod admit;
mod call;
mod changes;
mod schedule;

use std::sync::Arc;

use ochre_protocol::Reply;

use self::admit::Admission;
pub(crate) use self::schedule::Schedule;
use crate::client::{
    Batch, Client, ClientId, Close, LOOKAHEAD, Link, Peer, ReplyMode, Request, State,
};
use crate::command::Flags;
use crate::context::{Context, Origin};
use crate::dataset::{Dataset, Expired};
use crate::engine::{Departure, Event};
use crate::error::Error;
use crate::server::{Mode, Server};

/// The engine's two halves, borrowed for work that belongs to no one client.
pub(crate) struct Turn<'a> {
    pub(crate) db: &'a mut Dataset,
    pub(crate) server: &'a mut Server,
}

impl Turn<'_> {
    pub(crate) fn handle(&mut self, events: &mut Vec<Event>) {
        self.server.clock.tick();
        let mut events = events.drain(..);
        while events.len() > 0 {
            let group = self.prefetch(events.as_slice());
            events.by_ref().take(group).for_each(|event| self.handle_event(event));
        }
        self.finish();
    }

    /// Prefetches for the first commands of the next few batches, so that their cache misses
    /// overlap even when no client pipelines. Returns how many events that covers.
    fn prefetch(&self, events: &[Event]) -> usize {
        let mut commands = 0;
        let covered = events.iter().take_while(|event| {
            let has_room = commands < LOOKAHEAD;
            commands += if let Event::Batch(_, batch) = event { batch.remaining() } else { 1 };
            has_room
        });
        let group = &events[..covered.count()];
        let tables = group.iter().filter_map(|event| {
            let Event::Batch(id, batch) = event else { return None };
            Some((self.db.keyspace().table(self.server.clients.other(*id)?.db), batch))
        });
        for (table, batch) in tables.clone() {
            batch.upcoming(LOOKAHEAD).for_each(|hash| table.prefetch_bucket(hash));
        }
        for (table, batch) in tables {
            batch.upcoming(LOOKAHEAD / 2).for_each(|hash| table.prefetch_item(hash));
        }
        group.len()
    }

    fn handle_event(&mut self, event: Event) {
        match event {
            _ if self.server.mode == Mode::Stopped => {}
            Event::Connected(id, peer, link) => self.connect(id, *peer, link),
            Event::Batch(id, batch) => self.run_client(id, Some(batch)),
            Event::Departed(id, departure) => self.depart(id, departure),
            Event::Signal(signal) => crate::persistence::shut_down_on(signal, self.db, self.server),
            Event::Wake => {}
        }
    }

    fn connect(&mut self, id: ClientId, peer: Peer, link: Arc<Link>) {
        let server = &mut *self.server;
        let mut client = Client::new(id, peer, link, server.acl.newcomer(), server.clock.now());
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
        let close = match (departure, server.clients.other_mut(id)) {
            (Departure::HungUp, Some(client)) if client.state != State::Blocked => {
                return client.hung_up = true;
            }
            (Departure::HungUp, _) => Close::AfterReplies,
            _ => Close::Now,
        };
        server.clients.close(id, close);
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
                *cx.reply = std::mem::replace(&mut batch.spare, Reply::default());
                cx.reply.set_protocol(cx.client.protocol);
            }
            cx.run_batch(&mut batch);
            cx.client.active_at = cx.server.clock.now();
            cx.client.batch = Some(batch);
        });
    }

    /// Sets the time and the rules under which the next command, or background work, sees keys.
    #[inline]
    pub(crate) fn begin_unit(&mut self) {
        if self.server.mode != Mode::Busy {
            self.db.view.now = self.server.clock.unix_millis();
            self.db.view.expired =
                if self.server.pause.is_active() { Expired::Hide } else { Expired::Delete };
        }
        self.db.journal.has_audience = self.server.has_audience();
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
                crate::blocking::serve_ready(self);
            }
        }
    }

    /// Runs the clients that have been resumed, and sends all output.
    fn finish(&mut self) {
        while let Some(id) = self.server.clients.next_to_run() {
            self.run_client(id, None);
        }
        crate::log::hand_out(self.db, self.server);
        crate::persistence::before_replies(self.db, self.server);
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
            closed.into_iter().for_each(|id| server.forget(id));
            match server.clients.evict(&server.config, now) {
                0 => break,
                evicted => server.stats.counters.evicted_clients += evicted,
            }
        }
    }
}

impl Context<'_> {
    fn run_batch(&mut self, batch: &mut Batch) {
        let room = self.client.output_room(&self.server.config);
        while self.client.state == State::Ready && self.server.mode != Mode::Stopped {
            let Some(request) = batch.current() else { break };
            if self.reply.len() >= room {
                return;
            }
            batch.prefetch_ahead(self.db.table());
            self.process(request);
            if self.client.state != State::Paused {
                batch.advance();
            }
        }
        if let Some(error) = batch.error.take() {
            tracing::debug!(client = %self.client.id, %error, "closing a client after a protocol error");
            self.reply_error(&Error::message(format!("Protocol error: {error}")), None);
            self.client.close(Close::AfterReplies);
        } else if self.client.hung_up && self.client.state == State::Blocked {
            self.client.close(Close::AfterReplies);
        }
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
                crate::commands::transaction::queue(self, command, flags, request.args)
            }
            Ok(Admission::Postpone) => {
                self.client.state = State::Paused;
                return self.server.pause.postpone(self.client.id);
            }
            Err(error) => self.reject(request, &error),
        }
        if self.client.reply_mode != ReplyMode::On {
            // The answers to SUBSCRIBE and its relatives are pushes, which CLIENT REPLY leaves alone.
            let pushes = Flags::PUBSUB | Flags::WHILE_SUBSCRIBED;
            if !request.command.is_some_and(|command| command.flags.contains(pushes)) {
                self.reply.truncate(start);
            }
            self.client.reply_mode = match self.client.reply_mode {
                ReplyMode::SkipNext => ReplyMode::Skip,
                ReplyMode::Skip => ReplyMode::On,
                mode => mode,
            };
        }
        if !self.server.tracking.is_empty() {
            self.server.tracking.end_command(self.client, request.command);
        }
        self.commit_write(reply_start, changes);
        self.turn().end_unit();
        self.server.clients.catch_up(self.client, self.reply);
    }
}
