//! MULTI, EXEC and WATCH.

use ochre_commands::{Flags, Origin};

use super::prelude::*;
use crate::client::Transaction;
use crate::server::Mode;

const CONTROL: Flags = flags![NOSCRIPT | LOADING | STALE | FAST | ALLOW_BUSY];
const UNQUEUED: Flags = CONTROL.union(Flags::UNQUEUED);
const BRACKET: Flags = UNQUEUED.union(Flags::LOGGABLE);

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "transactions", categories: categories![TRANSACTION], commands: COMMANDS }];

const COMMANDS: &[Command] =
    &[
        Command::new("multi", 1, BRACKET, multi).doc("1.2.0", "", "Starts queueing commands."),
        Command::new(
            "exec",
            1,
            flags![NOSCRIPT | LOADING | STALE | SKIP_SLOWLOG | UNQUEUED | RUNS_QUEUE | LOGGABLE],
            exec,
        )
        .doc("1.2.0", "", "Runs the queued commands as one step."),
        Command::new("discard", 1, BRACKET, discard).doc("2.0.0", "", "Drops the queued commands."),
        Command::new("watch", -2, UNQUEUED, watch)
            .keys(&[KeySpec::all_from(1, key_flags![RO])])
            .doc("2.2.0", "key [key ...]", "Makes the next EXEC fail if any of the keys changes."),
        Command::new("unwatch", 1, CONTROL, unwatch).doc("2.2.0", "", "Stops watching all keys."),
    ];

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
    cx.end_transaction();
    if transaction.is_doomed() {
        return Err(Error::coded("EXECABORT Transaction discarded because of previous errors."));
    } else if interrupted {
        cx.reply.null_array();
        return Ok(());
    }

    let cx = &mut cx.nested(Origin::Transaction);
    cx.reply.array(transaction.len());
    let mut is_in_stream = false;
    for (command, args) in transaction.commands() {
        if cx.server.mode == Mode::Stopped {
            break;
        }
        // After REPLICAOF, a write is in no stream, and a partial resync would keep it.
        if is_in_stream
            && cx.server.replication.is_replica()
            && command.flags.contains(Flags::WRITE)
        {
            cx.server.replication.disown_history(cx.db, &cx.server.config);
            is_in_stream = false;
        }
        is_in_stream |= !cx.server.replication.is_replica();
        // The user's rights may have changed since the command was queued.
        match crate::wiring::access::authorize(cx, command, args) {
            Ok(()) => cx.call(command, args, None),
            Err(error) => cx.reply_error(&error, Some(&command)),
        }
    }
    Ok(())
}

fn discard(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    if cx.client.transaction.is_none() {
        return Err(Error::Message("DISCARD without MULTI"));
    }
    cx.end_transaction();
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
