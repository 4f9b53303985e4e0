//! Runs a script: what it may do, the commands that it calls, and the clients that wait meanwhile.

use std::time::Duration;

use ochre_commands::{Categories, Error, Flags, Origin, RawArgs, Resolved, Result, categories};
use ochre_dataset::log::Audience;
use ochre_protocol::{Reply, Slot};
use ochre_scripting::{Access, Flags as ScriptFlags, Host, Inputs, Propagation, Script, Verdict};
use ochre_system::Moment;

use crate::parts::scripts::{BusyScript, Kind, memory_limit};
use crate::server::context::Context;
use crate::server::{Mode, Server};

/// How often a busy script stops to answer other clients.
const SERVING_INTERVAL: Duration = Duration::from_millis(1);

/// After the command, the script or function, and the number of keys.
const FIRST_KEY: usize = 3;

/// These would re-enter the interpreter or change what the connection is, whatever DEBUG allows.
const NEVER_FROM_SCRIPTS: Categories = categories![SCRIPTING | TRANSACTION | PUBSUB];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Writes {
    Allowed,
    Refused,
}

/// One EVAL or FCALL.
#[derive(Clone, Copy)]
pub(crate) struct Invocation<'a> {
    pub(crate) script: &'a Script,
    pub(crate) kind: Kind,
    pub(crate) command: RawArgs<'a>,
    pub(crate) key_count: usize,
    /// Refused by the `_RO` commands.
    pub(crate) writes: Writes,
}

/// Checks the stated number of keys against the number of arguments after it.
pub(crate) fn key_count(stated: i64, arguments: usize) -> Result<usize> {
    match usize::try_from(stated) {
        Ok(count) if count <= arguments => Ok(count),
        Ok(_) => Err(Error::Message("Number of keys can't be greater than number of args")),
        Err(_) => Err(Error::Message("Number of keys can't be negative")),
    }
}

fn is_out_of_memory(server: &Server) -> bool {
    server.config.maxmemory > 0 && server.eviction.is_out_of_memory()
}

impl Invocation<'_> {
    pub(crate) fn run(mut self, cx: &mut Context<'_>) -> Result {
        if !cx.db.is_replaying() {
            self.writes = self.admit(cx.server)?;
        }
        let inputs = Inputs {
            command: self.command,
            key_count: self.key_count,
            memory_limit: memory_limit(&cx.server.config),
        };
        let (selected, routing) = (cx.db.view.db, cx.client.routing);
        cx.server.scripts.running_since = Some(cx.server.clock.since_epoch());
        // The host's context must have a reply, but each command is given one of its own.
        let (db, client, server) = (&mut *cx.db, &mut *cx.client, &mut *cx.server);
        let nested =
            Context { db, client, server, reply: &mut Reply::default(), origin: Origin::Script };
        let outcome = self.script.run(inputs, &mut Run::new(nested, self), cx.reply);
        (cx.server.scripts.running_since, cx.server.scripts.busy) = (None, None);
        cx.select(selected);
        cx.client.routing = routing;
        outcome.map_err(|failure| {
            let error = if failure.from_command { Error::Relayed } else { Error::Coded };
            error(failure.message.into())
        })
    }

    /// A script that declares flags is refused now or never. The dispatcher has done that already,
    /// unless the script was loaded after this command was queued in a transaction.
    fn admit(self, server: &Server) -> Result<Writes> {
        let Some(flags) = self.script.flags() else { return Ok(self.writes) };
        if flags.contains(ScriptFlags::NO_CLUSTER) && server.cluster.is_some() {
            return Err(Error::Message("Can not run script on cluster, 'no-cluster' flag is set."));
        }
        if flags.contains(ScriptFlags::NO_WRITES) {
            return Ok(Writes::Refused);
        }
        server.persistence.check_writable(&server.config)?;
        server.replication.check(
            Flags::WRITE | Flags::STALE,
            &server.config,
            server.clock.now(),
        )?;
        if self.writes == Writes::Refused {
            return Err(Error::Message(
                "Can not execute a script with write flag using *_ro command.",
            ));
        }
        if !flags.contains(ScriptFlags::ALLOW_OOM) && is_out_of_memory(server) {
            return Err(Error::coded(
                "OOM allow-oom flag is not set on the script, can not run it when used memory > \
                 'maxmemory'",
            ));
        }
        Ok(Writes::Allowed)
    }
}

/// The server, as a running script's host.
struct Run<'a> {
    cx: Context<'a>,
    invocation: Invocation<'a>,
    started: Moment,
    /// When other clients are next answered, if ever.
    serve_at: Option<Moment>,
    /// Whether a command has read the clock since the script was last looked at.
    clock_is_fresh: bool,
    has_written: bool,
    propagation: Propagation,
    /// In a cluster, that of the first key that the script has declared or used.
    slot: Option<Slot>,
}

impl<'a> Run<'a> {
    fn new(cx: Context<'a>, invocation: Invocation<'a>) -> Self {
        let (started, threshold) = (cx.server.clock.now(), cx.server.config.busy_reply_threshold);
        let has_slot = cx.server.cluster.is_some() && invocation.key_count > 0;
        Self {
            slot: invocation.command.get(FIRST_KEY).filter(|_| has_slot).map(Slot::of),
            // A script from a log or a primary has written there, so it cannot be killed either.
            has_written: cx.db.is_replaying(),
            cx,
            invocation,
            started,
            serve_at: (threshold > 0).then(|| started + Duration::from_millis(threshold)),
            clock_is_fresh: true,
            propagation: Propagation::Everywhere,
        }
    }

    fn admit(&mut self, command: Resolved, args: RawArgs<'_>) -> Result {
        let (server, flags) = (&*self.cx.server, command.flags);
        if !command.takes(args.len()) {
            return Err(Error::Message("Wrong number of args calling Redis command from script"));
        }
        if flags.contains(Flags::NOSCRIPT)
            && (!server.scripts.ignore_noscript
                || server.commands.categories(command).intersects(NEVER_FROM_SCRIPTS))
        {
            return Err(Error::Message("This Redis command is not allowed from script"));
        }
        crate::wiring::access::authorize(&mut self.cx, command, args)?;
        if self.invocation.writes == Writes::Refused
            && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE)
        {
            return Err(Error::Message("Write commands are not allowed from read-only scripts."));
        }
        if self.cx.db.is_replaying() {
            return Ok(());
        }
        let server = &*self.cx.server;
        if server.replication.withholds_data(&server.config) && !flags.contains(Flags::STALE) {
            return Err(Error::Message("Can not execute the command on a stale replica"));
        }
        // After its first write a script must be able to finish.
        if flags.contains(Flags::WRITE) && !self.has_written {
            server.persistence.check_writable(&server.config)?;
            server.replication.check(flags, &server.config, server.clock.now())?;
            let was_admitted = self.invocation.script.flags().is_some();
            if flags.contains(Flags::DENYOOM) && !was_admitted && is_out_of_memory(server) {
                return Err(Error::OutOfMemory);
            }
        }
        self.route(command, args)?;
        self.has_written |= flags.contains(Flags::WRITE);
        Ok(())
    }

    /// A script that declares flags keeps to one slot, unless one of them says otherwise.
    fn route(&mut self, command: Resolved, args: RawArgs<'_>) -> Result {
        let Some(slot) = self.cx.route_in_script(command, args)? else { return Ok(()) };
        let declared = self.invocation.script.flags();
        let may_cross = declared.is_none_or(|it| it.contains(ScriptFlags::ALLOW_CROSS_SLOT_KEYS));
        if *self.slot.get_or_insert(slot) != slot && !may_cross {
            return Err(Error::Message(
                "Script attempted to access keys that do not hash to the same slot",
            ));
        }
        Ok(())
    }

    #[cold]
    fn serve_others(&mut self) -> Verdict {
        let Invocation { script, kind, command, .. } = self.invocation;
        let busy = self.cx.server.scripts.busy.get_or_insert_with(|| {
            tracing::warn!(
                script = script.name(),
                client = self.cx.client.id.0,
                "A script has run past busy-reply-threshold, and others get BUSY. SCRIPT KILL or \
                 FUNCTION KILL stops it, unless it has written."
            );
            let (name, command, started) = (script.name().to_owned(), command.into(), self.started);
            BusyScript {
                kind,
                name,
                command,
                started,
                has_written: false,
                verdict: Verdict::Continue,
            }
        });
        busy.has_written = self.has_written;
        self.cx.serve_while_busy();
        let server = &mut *self.cx.server;
        self.serve_at = Some(server.clock.tick() + SERVING_INTERVAL);
        match &server.scripts.busy {
            Some(busy) if server.mode != Mode::Stopped => busy.verdict,
            _ => Verdict::Kill,
        }
    }
}

impl Host for Run<'_> {
    fn call(&mut self, args: RawArgs<'_>, reply: &mut Reply) {
        let command = self.cx.server.commands.resolve(args);
        let admitted = command
            .ok_or(Error::Message("Unknown Redis command called from script"))
            .and_then(|command| self.admit(command, args).map(|()| command));
        let cx = &mut Context { reply, ..self.cx.nested(Origin::Script) };
        let audience = match self.propagation {
            Propagation::Everywhere => Some(Audience::All),
            Propagation::AppendOnlyFile => Some(Audience::File),
            Propagation::Replicas => Some(Audience::Replicas),
            Propagation::Nowhere => None,
        };
        match admitted {
            Ok(command) if audience == Some(Audience::All) || !cx.db.log.is_enabled() => {
                cx.call(command, args, None)
            }
            Ok(command) => {
                cx.db.log.address(audience);
                cx.call(command, args, None);
                cx.db.log.address(Some(Audience::All));
            }
            Err(error) => {
                command.inspect(|command| cx.server.stats.record_rejection(command.id));
                return cx.reply_error(&error, command.as_deref());
            }
        }
        self.clock_is_fresh = true;
    }

    fn access(&mut self, args: RawArgs<'_>) -> Access {
        match self.cx.server.commands.resolve(args) {
            None => Access::UnknownCommand,
            Some(command) if !command.takes(args.len()) => Access::WrongArity,
            Some(command) if self.cx.client.identity.may_run(command, args) => Access::Granted,
            Some(_) => Access::Denied,
        }
    }

    fn propagate(&mut self, to: Propagation) {
        self.propagation = to;
    }

    fn still_running(&mut self) -> Verdict {
        let clock = &mut self.cx.server.clock;
        let now = if std::mem::take(&mut self.clock_is_fresh) { clock.now() } else { clock.tick() };
        match self.serve_at {
            Some(due) if now >= due => self.serve_others(),
            _ => Verdict::Continue,
        }
    }
}

impl Context<'_> {
    /// Answers the other clients from inside a long script: with BUSY, but for the few commands
    /// that are allowed. Check for [`Mode::Stopped`] afterwards.
    fn serve_while_busy(&mut self) {
        let mut events = Vec::new();
        self.server.host.poll_while_busy(&mut events);
        if self.server.mode == Mode::Serving {
            let view = self.db.view;
            self.server.mode = Mode::Busy;
            crate::wiring::cluster::keep_alive(self.db, self.server);
            self.turn().handle(&mut events);
            self.db.view = view;
            if self.server.mode == Mode::Busy {
                self.server.mode = Mode::Serving;
            }
        }
    }
}
