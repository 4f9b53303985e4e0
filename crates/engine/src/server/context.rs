//! What a handler works with. The fields borrow separately, so a handler can write a reply while
//! it holds a value.

use ochre_commands::{Declaration, Error, Origin, Result, Timeout, Wait};
use ochre_dataset::{Dataset, Expired};
use ochre_protocol::{Protocol, Reply};
use ochre_storage::DbIndex;

use crate::client::{Client, State};
use crate::server::{Mode, Server};

/// Writes a blocked command's reply when time is up.
pub(crate) type GiveUp = fn(&mut Context<'_>);

/// The engine's two halves, borrowed for work that belongs to no one client.
pub(crate) struct Turn<'a> {
    pub(crate) db: &'a mut Dataset,
    pub(crate) server: &'a mut Server,
}

impl Turn<'_> {
    /// Sets the time and the rules under which the next command, or background work, sees keys.
    #[inline]
    pub(crate) fn begin_unit(&mut self) {
        if self.server.mode != Mode::Busy {
            self.db.view.now = self.server.clock.unix_millis();
            let stands_still = self.server.pause.is_active() | self.server.replication.is_replica();
            self.db.view.expired = if stands_still { Expired::Hide } else { Expired::Delete };
        }
        self.db.journal.has_audience = self.server.has_audience();
    }
}

pub(crate) struct Context<'a> {
    pub(crate) db: &'a mut Dataset,
    pub(crate) reply: &'a mut Reply,
    pub(crate) client: &'a mut Client,
    pub(crate) server: &'a mut Server,
    pub(crate) origin: Origin,
}

impl Context<'_> {
    /// A context for the commands that this one runs.
    pub(crate) fn nested(&mut self, origin: Origin) -> Context<'_> {
        Context { db: self.db, reply: self.reply, client: self.client, server: self.server, origin }
    }

    /// The part of this that a command on data gets, with no right to keys that it does not name.
    #[inline]
    pub(crate) fn for_data(&mut self) -> ochre_commands::Context<'_> {
        let (Server { config, commands, .. }, origin) = (&*self.server, self.origin);
        let may_read_all_keys = &|| false;
        ochre_commands::Context {
            db: self.db,
            reply: self.reply,
            config,
            commands,
            origin,
            may_read_all_keys,
        }
    }

    pub(crate) fn turn(&mut self) -> Turn<'_> {
        Turn { db: self.db, server: self.server }
    }

    pub(crate) fn select(&mut self, db: DbIndex) {
        (self.db.view.db, self.client.db) = (db, db);
    }

    pub(crate) fn set_protocol(&mut self, protocol: Protocol) {
        self.client.protocol = protocol;
        self.reply.set_protocol(protocol);
        self.server.clients.set_running_protocol(protocol);
    }

    #[cold]
    pub(crate) fn reply_error(&mut self, error: &Error, command: Option<&Declaration>) {
        let text = error.text(command);
        if !matches!(error, Error::Relayed(_)) {
            self.server.stats.record_error(&text);
        }
        self.reply.error(text);
    }

    pub(crate) fn end_transaction(&mut self) {
        self.server.watches.clear(self.client.id);
        self.client.transaction = None;
    }

    /// A transaction or a script cannot wait, since nothing else may run in the middle of it.
    pub(crate) fn can_block(&self) -> bool {
        matches!(self.origin, Origin::Client | Origin::Retry) && !self.db.is_replaying()
    }

    /// Has the client wait for keys. If its command is being tried again, it keeps its place and
    /// its first deadline.
    pub(crate) fn wait_for_keys(&mut self, wait: Wait) {
        if self.can_block() {
            self.start_waiting(wait, |cx| cx.reply.null_array());
        } else {
            (wait.at_once)(self.reply);
        }
    }

    /// Has the client wait for [`Blocking::retry`], or else for the timeout.
    pub(crate) fn block(&mut self, timeout: Timeout, give_up: GiveUp) -> Result {
        if self.can_block() {
            self.start_waiting(Wait::until(std::iter::empty(), timeout), give_up);
        } else {
            give_up(self);
        }
        Ok(())
    }

    fn start_waiting(&mut self, wait: Wait, give_up: GiveUp) {
        self.client.state = State::Blocked;
        if self.origin == Origin::Client {
            let now = self.server.clock.now();
            self.server.blocking.add(self.client.id, self.db.view.db, wait, give_up, now);
        }
    }
}
