//! MULTI, EXEC and WATCH.

use ochre_commands::{Flags, Origin, Resolved};
use ochre_protocol::OwnedArgs;

use super::prelude::*;
use crate::client::{Expulsion, Request};
use crate::cluster::Target;
use crate::server::Mode;

const CONTROL: Flags = flags![NOSCRIPT | LOADING | STALE | FAST | ALLOW_BUSY];
const UNQUEUED: Flags = CONTROL.union(Flags::UNQUEUED);

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "transactions", categories: categories![TRANSACTION], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("multi", 1, UNQUEUED, multi).doc("1.2.0", "", "Starts queueing commands."),
    Command::new("exec", 1, flags![NOSCRIPT | LOADING | STALE | SKIP_SLOWLOG | UNQUEUED], exec)
        .doc("1.2.0", "", "Runs the queued commands as one step."),
    Command::new("discard", 1, UNQUEUED, discard).doc("2.0.0", "", "Drops the queued commands."),
    Command::new("watch", -2, UNQUEUED, watch).keys(&[KeySpec::all_from(1, key_flags![RO])]).doc(
        "2.2.0",
        "key [key ...]",
        "Makes the next EXEC fail if any of the keys changes.",
    ),
    Command::new("unwatch", 1, CONTROL, unwatch).doc("2.2.0", "", "Stops watching all keys."),
];

#[derive(Default)]
pub(crate) struct Transaction {
    queued: Vec<(Resolved, OwnedArgs)>,
    heap_size: usize,
    /// The flags that any queued command has, and those that any lacks.
    any_has: Flags,
    any_lacks: Flags,
    target: Option<Target>,
    /// A command could not be queued.
    doomed: bool,
}

impl Transaction {
    pub(crate) fn len(&self) -> usize {
        self.queued.len()
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.heap_size
    }

    pub(crate) fn commands(&self) -> impl Iterator<Item = (Resolved, RawArgs<'_>)> {
        self.queued.iter().map(|(command, args)| (*command, args.as_args()))
    }

    pub(crate) fn target(&self) -> Option<Target> {
        self.target
    }

    pub(crate) fn doom(&mut self) {
        self.doomed = true;
    }

    /// EXEC is refused or postponed whenever one of its commands would be.
    pub(crate) fn flags_of_exec(&self, own: Flags) -> Flags {
        let restrictions = self.any_has & (Flags::WRITE | Flags::DENYOOM | Flags::MAY_REPLICATE);
        (own | restrictions) - (self.any_lacks & (Flags::LOADING | Flags::STALE))
    }
}

pub(crate) fn queue(cx: &mut Context<'_>, command: Resolved, flags: Flags, request: Request<'_>) {
    cx.reply.simple("QUEUED");
    let Some(transaction) =
        cx.client.transaction.as_mut().filter(|transaction| !transaction.doomed)
    else {
        return;
    };
    let args = OwnedArgs::from(request.args);
    transaction.target = Target::join(transaction.target, request.target);
    transaction.heap_size += size_of::<(Resolved, OwnedArgs)>() + args.heap_size();
    transaction.any_has |= flags;
    transaction.any_lacks |= !flags;
    transaction.queued.push((command, args));
    if transaction.heap_size > cx.server.config.client_query_buffer_limit {
        let reason = Expulsion::Transaction(transaction.heap_size);
        cx.server.stats.counters.input_limit_disconnections += 1;
        cx.client.expel(reason);
    }
}

/// Ends the transaction because EXEC itself was refused with `error`.
pub(crate) fn abort(cx: &mut Context<'_>, exec: Resolved, error: &Error) -> Error {
    end(cx);
    // A cluster's client has to recognise a redirection.
    if matches!(error, Error::Misrouted(_)) {
        return error.clone();
    }
    let reason = error.text(Some(&exec));
    let reason = reason.strip_prefix(b"ERR ").unwrap_or(&reason);
    Error::coded([b"EXECABORT Transaction discarded because of: ", reason].concat())
}

fn end(cx: &mut Context<'_>) -> Option<Transaction> {
    cx.server.watches.clear(cx.client.id);
    cx.client.transaction.take()
}

fn multi(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    if cx.client.transaction.is_some() {
        return Err(Error::Message("MULTI calls can not be nested"));
    }
    cx.client.transaction = Some(Transaction::default());
    cx.reply.ok();
    Ok(())
}

fn exec(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let Some(transaction) = cx.client.transaction.take() else {
        return Err(Error::Message("EXEC without MULTI"));
    };
    let (watches, id) = (&cx.server.watches, cx.client.id);
    let interrupted = watches.is_broken(id) || watches.has_lapsed(id, cx.db);
    end(cx);
    if transaction.doomed {
        return Err(Error::coded("EXECABORT Transaction discarded because of previous errors."));
    } else if interrupted {
        cx.reply.null_array();
        return Ok(());
    }

    let cx = &mut cx.nested(Origin::Transaction);
    cx.reply.array(transaction.len());
    let mut is_in_stream = false;
    for (command, args) in &transaction.queued {
        if cx.server.mode == Mode::Stopped {
            break;
        }
        // After REPLICAOF, a write is in no stream, and a partial resync would keep it.
        if is_in_stream
            && cx.server.replication.is_replica()
            && command.flags.contains(Flags::WRITE)
        {
            crate::replication::disown_history(cx.db, cx.server);
            is_in_stream = false;
        }
        is_in_stream |= !cx.server.replication.is_replica();
        // The user's rights may have changed since the command was queued.
        match crate::access::authorize(cx, *command, args.as_args()) {
            Ok(()) => cx.call(*command, args.as_args(), None),
            Err(error) => cx.reply_error(&error, Some(command)),
        }
    }
    Ok(())
}

fn discard(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    if cx.client.transaction.is_none() {
        return Err(Error::Message("DISCARD without MULTI"));
    }
    end(cx);
    cx.reply.ok();
    Ok(())
}

fn watch(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if cx.client.transaction.is_some() {
        return Err(Error::Message("WATCH inside MULTI is not allowed"));
    }
    args.for_each(|key| cx.server.watches.add(cx.client.id, cx.db, key));
    cx.reply.ok();
    Ok(())
}

fn unwatch(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.watches.clear(cx.client.id);
    cx.reply.ok();
    Ok(())
}
