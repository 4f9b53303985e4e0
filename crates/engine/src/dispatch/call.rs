//! Runs one admitted command, from a client, a transaction or a script.

use ochre_commands::{Flags, Origin, RawArgs, Resolved, Result};
use ochre_stats::Call;
use ochre_storage::KeyHash;

use super::trace;
use crate::client::State;
use crate::server::context::Context;
use crate::server::{Mode, Server};

impl Context<'_> {
    /// Writes the command's reply or error. The caller has checked its arity and its rights.
    #[inline]
    pub(crate) fn call(
        &mut self,
        command: Resolved,
        args: RawArgs<'_>,
        first_hash: Option<KeyHash>,
    ) {
        _ = self.try_call(command, args, first_hash);
    }

    /// As [`Self::call`], and also returns the error that it has written.
    #[inline]
    pub(crate) fn try_call(
        &mut self,
        command: Resolved,
        args: RawArgs<'_>,
        first_hash: Option<KeyHash>,
    ) -> Result {
        let started = self.server.clock.now();
        // EXEC is shown after the commands that it ran, and a script before them.
        let monitored = !self.server.monitors.is_empty() && self.origin != Origin::Retry;
        if monitored && !command.flags.contains(Flags::UNQUEUED) {
            self.feed_monitors(command, args);
        }
        let span = trace::is_on().then(|| trace::begin(self, command));

        self.db.view.count = !command.flags.contains(Flags::WRITE);
        self.db.view.touch = !self.client.no_touch;
        self.db.journal.has_audience = self.server.has_audience();
        let (start, changes) = (self.reply.defer(), self.db.begin_command());
        let result = self.run_handler(command, args, first_hash);
        self.db.end_command(changes, || command.name_for_log(args), args);
        if let Err(error) = &result {
            self.reply.truncate(start);
            self.reply_error(error, Some(&command));
        }

        if !self.db.journal.is_empty() {
            let author = self.client.id;
            crate::wiring::changes::publish(&mut self.turn(), Some(author));
        }
        if !self.server.tracking.is_empty() && result.is_ok() {
            self.server.tracking.note_read(self.client.id, command, args);
        }
        if monitored && command.flags.contains(Flags::UNQUEUED) {
            self.feed_monitors(command, args);
        }
        let nanos = self.server.clock.tick().nanos_since(started);
        if let Some(span) = span {
            trace::end(span, self, &result, nanos);
        }
        if self.client.state == State::Blocked {
            self.server.blocking.keep_request(self.client.id, command, args);
            return result;
        }
        self.record_call(command, args, nanos, result.is_err());
        result
    }

    #[inline]
    pub(super) fn record_call(
        &mut self,
        command: Resolved,
        args: RawArgs<'_>,
        nanos: u64,
        failed: bool,
    ) {
        self.client.commands_run += 1;
        let (client_address, client_name) = (&*self.client.peer.address, &*self.client.name);
        let call = Call { command, args, nanos, failed, client_address, client_name };
        self.server.stats.record_call(call, &self.server.config, &self.server.clock);
    }

    /// Commits what the client's command has logged, and ties its reply to that. The reply starts
    /// at `reply_start`, and `changes_before` is the dataset's count from before the command.
    #[inline]
    pub(crate) fn commit_write(&mut self, reply_start: usize, changes_before: u64) {
        // In the other modes, what is uncommitted belongs to an unfinished script.
        if !self.db.log.has_uncommitted() || self.server.mode != Mode::Serving {
            return;
        }
        self.db.log.commit();
        let (logged, bytes) = (self.db.log.offset(), reply_start..self.reply.len());
        self.client.last_write = logged;
        // A read that came across an expired key has logged that, but promises nothing.
        if self.db.changes() != changes_before {
            self.client.note_change(logged, bytes, &self.server.clients.gate);
        }
    }

    fn feed_monitors(&mut self, command: Resolved, args: RawArgs<'_>) {
        let Server { monitors, clients, clock, .. } = &mut *self.server;
        let peer = (self.origin != Origin::Script).then_some(&self.client.peer);
        monitors.feed(clients, command, args, (clock.since_epoch(), self.db.view.db, peer));
    }
}
