//! BGREWRITEAOF, WAITAOF and DEBUG LOADAOF.

use ochre_commands::{Flags, Timeout};
use ochre_persistence::cut::Started;
use ochre_persistence::rewrite;

use super::prelude::*;
use crate::wiring::persistence::context;
use crate::wiring::replication::{self, Holding};

pub(super) const FAMILIES: &[Family] = &[
    Family { group: "server", categories: categories![], commands: SERVER },
    Family { group: "generic", categories: categories![CONNECTION], commands: GENERIC },
];

const SERVER: &[Command] =
    &[
        Command::new("bgrewriteaof", 1, flags![ADMIN | NOSCRIPT | NO_ASYNC_LOADING], bgrewriteaof)
            .doc("1.0.0", "", "Starts replacing the append-only file with a shorter one."),
        Command::new("debug|loadaof", 2, super::debug::DEBUG.union(Flags::NO_MULTI), debug_loadaof)
            .doc("1.0.0", "", "Replaces the data with what the append-only file holds."),
    ];

const GENERIC: &[Command] = &[Command::new("waitaof", 4, flags![BLOCKING], waitaof)
    .tips(&["request_policy:all_shards", "response_policy:agg_min"])
    .doc(
        "7.2.0",
        "numlocal numreplicas timeout",
        "Waits until this connection's writes have been synced to append-only files.",
    )];

fn bgrewriteaof(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    match rewrite::request(&mut context(cx.db, cx.server), cx.origin)? {
        Started::Now => cx.reply.simple("Background append only file rewriting started"),
        Started::Later => cx.reply.simple("Background append only file rewriting scheduled"),
    }
    Ok(())
}

fn waitaof(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let local = args.int()?;
    if !(0..=1).contains(&local) {
        return Err(Error::Message("value is out of range, value must between 0 and 1"));
    }
    let replicas = args.int_or(0..=i64::MAX, "value is out of range, must be positive")?;
    let timeout = Timeout::millis(cx.db.now(), args.bytes()?)?;
    if cx.server.replication.is_replica() {
        return Err(Error::Message(
            "WAITAOF cannot be used with replica instances. Please also note that writes to \
             replicas are just local and are not propagated.",
        ));
    } else if local > 0 && !cx.server.config.appendonly {
        return Err(Error::Message(
            "WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    let [here, elsewhere] = synced_copies(cx);
    if here >= local && elsewhere >= replicas {
        reply_synced_copies(cx);
        return Ok(());
    }
    if elsewhere < replicas {
        replication::wait_for_copies(cx, Holding::Synced, replicas as usize);
    }
    cx.server.sync_waiters.insert(cx.client.id);
    cx.block(timeout, reply_synced_copies)
}

/// How many files have synced the client's writes: on this server, and on its replicas.
fn synced_copies(cx: &mut Context<'_>) -> [i64; 2] {
    let synced = cx.server.persistence.aof.synced();
    // What a transaction or a script has written so far is not even in the log.
    let is_here =
        synced.is_some_and(|at| at >= cx.client.last_write) && !cx.db.log.has_uncommitted();
    [is_here.into(), replication::count_copies(cx, Holding::Synced) as i64]
}

fn reply_synced_copies(cx: &mut Context<'_>) {
    cx.reply.array(2);
    synced_copies(cx).into_iter().for_each(|count| cx.reply.integer(count));
}

fn debug_loadaof(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    if cx.server.persistence.is_loading() {
        return Err(Error::coded("LOADING Redis is loading the dataset in memory"));
    }
    crate::dispatch::reload_append_only(&mut cx.turn())
        .map_err(|error| Error::message(format!("Error trying to load the AOF files: {error}")))?;
    cx.reply.ok();
    Ok(())
}
