//! Every reason to refuse a connection or a command, in the order in which Redis gives them.

use ochre_commands::{Error, Flags, RawArgs, Resolved, Result};
use ochre_protocol::Protocol;

use crate::client::{Expulsion, Peer, Request, Role};
use crate::server::context::Context;
use crate::server::{Mode, Server};

const PROTECTED_MODE: &str = "DENIED Redis is running in protected mode because protected mode is \
    enabled and no password is set for the default user. Only loopback and Unix socket clients are \
    served. Set a password with 'requirepass' or an ACL, or, on a network that you trust, set \
    'protected-mode' to 'no'.";

const DEBUG_REFUSED: &str = "DEBUG command not allowed. If the enable-debug-command option is set \
    to \"local\", you can run it from a local connection, otherwise you need to set this option in \
    the configuration file, and then restart the server.";

pub(super) enum Admission {
    Run(Resolved),
    Queue(Resolved, Flags),
    Postpone,
}

pub(super) fn connection(server: &Server, peer: &Peer) -> std::result::Result<(), &'static str> {
    if server.clients.len() >= server.config.maxclients {
        Err("ERR max number of clients reached")
    } else if server.is_protected_from(peer) {
        Err(PROTECTED_MODE)
    } else {
        Ok(())
    }
}

impl Context<'_> {
    #[inline]
    pub(super) fn admit(
        &mut self,
        Request { args, command, mut target, .. }: Request<'_>,
    ) -> Result<Admission> {
        let Some(command) = command else { return Err(self.server.commands.unknown(args)) };
        if !command.takes(args.len()) {
            return Err(Error::Arity);
        }
        let own = self.server.scripts.flags_for(command, args);
        if own.contains(Flags::PROTECTED)
            && !self.server.config.enable_debug_command.admits(self.client.peer.is_local)
        {
            return Err(Error::Message(DEBUG_REFUSED));
        }
        if self.server.acl.needs_auth(&self.client.identity) && !own.contains(Flags::NO_AUTH) {
            return Err(Error::coded("NOAUTH Authentication required."));
        }
        let (flags, queued) = match &self.client.transaction {
            None => (own, false),
            Some(_) if own.contains(Flags::NO_MULTI) => {
                return Err(Error::Message("Command not allowed inside a transaction"));
            }
            Some(transaction) if command.flags.contains(Flags::RUNS_QUEUE) => {
                target = transaction.target();
                (transaction.flags_of_exec(own), false)
            }
            // The queue itself takes memory.
            Some(_) if !own.contains(Flags::UNQUEUED) => (own | Flags::DENYOOM, true),
            Some(_) => (own, false),
        };
        crate::wiring::access::authorize(self, command, args)?;
        // Before routing, which would send a write to the target if its key had just been evicted.
        if self.server.migration.is_under_way() && self.waits_for_migration(command, args) {
            return Ok(Admission::Postpone);
        }
        if let Some(target) = target {
            self.route(command, args, flags, target)?;
        }

        if self.server.config.maxmemory > 0 && self.server.mode != Mode::Busy {
            crate::wiring::eviction::make_room(&mut self.turn());
            if flags.contains(Flags::DENYOOM) && self.server.eviction.is_out_of_memory() {
                return Err(Error::OutOfMemory);
            }
        }
        self.check_circumstances(command, flags)?;
        Ok(match () {
            () if self.server.pause.holds(flags) && self.client.role != Role::Replica => {
                Admission::Postpone
            }
            () if queued => Admission::Queue(command, own),
            () => Admission::Run(command),
        })
    }

    #[cold]
    fn waits_for_migration(&self, command: Resolved, args: RawArgs<'_>) -> bool {
        let transaction =
            self.client.transaction.iter().filter(|_| command.flags.contains(Flags::RUNS_QUEUE));
        let mut commands = transaction.flat_map(|it| it.commands()).chain([(command, args)]);
        self.client.role == Role::Normal
            && commands
                .any(|(command, args)| crate::wiring::migration::holds(self.server, command, args))
    }

    #[inline]
    fn check_circumstances(&self, command: Resolved, flags: Flags) -> Result {
        let (server, client) = (&*self.server, &*self.client);
        if flags.intersects(Flags::WRITE | Flags::PROBE) {
            server.persistence.check_writable(&server.config)?;
            if let Some(halt) =
                server.replication.halt().filter(|_| command.flags.contains(Flags::PROBE))
            {
                return Err(halt.error());
            }
        }
        server.replication.check(flags, &server.config, server.clock.now())?;
        if client.subscriptions > 0
            && client.protocol == Protocol::Resp2
            && !flags.contains(Flags::WHILE_SUBSCRIBED)
        {
            return Err(Error::message(format!(
                "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET \
                 are allowed in this context",
                command.name
            )));
        }
        if server.persistence.is_loading() && !flags.contains(Flags::LOADING) {
            return Err(Error::coded("LOADING Redis is loading the dataset in memory"));
        }
        if server.mode == Mode::Busy && !flags.contains(Flags::ALLOW_BUSY) {
            return Err(server.scripts.busy_error());
        }
        if client.is_monitor | (client.role == Role::Replica)
            && flags.intersects(Flags::WRITE | Flags::READONLY | Flags::MAY_REPLICATE)
        {
            return Err(Error::Message("Replica can't interact with the keyspace"));
        }
        Ok(())
    }

    /// Answers a command that was not admitted. A transaction cannot go ahead without it.
    #[cold]
    pub(super) fn reject(&mut self, request: Request<'_>, error: &Error) {
        let Some(command) = request.command else {
            let name = request.args.get(0).unwrap_or_default();
            if name.eq_ignore_ascii_case(b"post") || name.eq_ignore_ascii_case(b"host:") {
                return self.client.expel(Expulsion::Http);
            }
            self.client.transaction.iter_mut().for_each(|transaction| transaction.doom());
            return self.reply_error(error, None);
        };
        self.server.stats.record_rejection(command.id);
        if command.flags.contains(Flags::RUNS_QUEUE) {
            let error = super::transaction::abort(self, command, error);
            return self.reply_error(&error, None);
        }
        self.client.transaction.iter_mut().for_each(|transaction| transaction.doom());
        self.reply_error(error, Some(&command));
    }
}
