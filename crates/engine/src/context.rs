//! What a handler works with. The fields borrow separately, so a handler can write a reply while
//! it holds a value.

use ochre_commands::Origin;
use ochre_dataset::Dataset;
use ochre_protocol::{Protocol, Reply};
use ochre_storage::DbIndex;

use crate::client::Client;
use crate::server::{Mode, Server};

/// The engine's two halves, borrowed for work that belongs to no one client.
pub(crate) struct Turn<'a> {
    pub(crate) db: &'a mut Dataset,
    pub(crate) server: &'a mut Server,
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
        let (config, origin) = (&self.server.config, self.origin);
        let may_read_all_keys = &|| false;
        ochre_commands::Context {
            db: self.db,
            reply: self.reply,
            config,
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
