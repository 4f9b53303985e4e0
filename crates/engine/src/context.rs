//! What a handler works with. The fields borrow separately, so a handler can write a reply while
//! it holds a value.

use ochre_dataset::{Dataset, Expired};
use ochre_protocol::{Protocol, Reply};
use ochre_storage::{DbIndex, Str};

use crate::client::Client;
use crate::dispatch::Turn;
use crate::error::{Error, Result};
use crate::server::{Mode, Server};

/// The most that one command may reply when the size comes from a count and not from the data.
const MAX_GENERATED_REPLY: usize = 256 << 20;

/// What is running a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Client,
    /// A blocked command, tried again.
    Retry,
    Transaction,
    Script,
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

    pub(crate) fn turn(&mut self) -> Turn<'_> {
        Turn { db: self.db, server: self.server }
    }

    /// Whether the command comes from a log, which must be obeyed as it stands.
    pub(crate) fn is_replaying(&self) -> bool {
        self.db.view.expired == Expired::Keep
    }

    pub(crate) fn select(&mut self, db: DbIndex) {
        (self.db.view.db, self.client.db) = (db, db);
    }

    pub(crate) fn set_protocol(&mut self, protocol: Protocol) {
        self.client.protocol = protocol;
        self.reply.set_protocol(protocol);
        self.server.clients.set_running_protocol(protocol);
    }

    /// Answers the other clients from inside a long script: with BUSY, but for the few commands
    /// that are allowed. Check for [`Mode::Stopped`] afterwards.
    pub(crate) fn serve_while_busy(&mut self) {
        let mut events = Vec::new();
        self.server.host.poll_while_busy(&mut events);
        if self.server.mode == Mode::Serving {
            let view = self.db.view;
            self.server.mode = Mode::Busy;
            crate::cluster::keep_alive(self.db, self.server);
            self.turn().handle(&mut events);
            self.db.view = view;
            if self.server.mode == Mode::Busy {
                self.server.mode = Mode::Serving;
            }
        }
    }
}

/// Refuses a reply of `bytes` bytes that a count has made larger than any client could want.
pub(crate) fn check_generated_reply(bytes: usize) -> Result {
    if bytes > MAX_GENERATED_REPLY {
        return Err(Error::Message("value is out of range, the reply would exceed 256 MB"));
    }
    Ok(())
}

/// Replies with a string value, by reference if it is large, or with null.
#[inline]
pub(crate) fn reply_string(reply: &mut Reply, string: Option<Str<'_>>) {
    match string {
        None => reply.null(),
        Some(string) if string.len() < ochre_protocol::LARGE => reply.bulk(string.bytes()),
        Some(string) => reply.shared(string.to_shared()),
    }
}
