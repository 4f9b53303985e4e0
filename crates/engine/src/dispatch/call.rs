//! Runs one admitted command, from a client, a transaction or a script.

use ochre_commands::{Declaration, Error, Flags, Origin, RawArgs, Resolved, Result};
use ochre_storage::KeyHash;

use super::trace;
use crate::client::State;
use crate::context::Context;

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
            crate::monitor::feed(self, command, args);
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
            self.turn().publish_changes(Some(author));
        }
        if !self.server.tracking.is_empty() && result.is_ok() {
            self.server.tracking.note_read(self.client.id, command, args);
        }
        if monitored && command.flags.contains(Flags::UNQUEUED) {
            crate::monitor::feed(self, command, args);
        }
        let nanos = self.server.clock.tick().nanos_since(started);
        if let Some(span) = span {
            trace::end(span, self, &result, nanos);
        }
        if self.client.state == State::Blocked {
            self.server.blocking.keep_request(self.client.id, command, args);
            return result;
        }
        self.client.commands_run += 1;
        crate::stats::record_call(self, command, args, nanos, result.is_err());
        result
    }

    #[cold]
    pub(crate) fn reply_error(&mut self, error: &Error, command: Option<&Declaration>) {
        let text = error.text(command);
        if !matches!(error, Error::Relayed(_)) {
            self.server.stats.record_error(&text);
        }
        self.reply.error(text);
    }
}
