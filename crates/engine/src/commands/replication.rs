//! The commands with which servers replicate, and those with which operators and clients steer that.

use std::time::Duration;

use ochre_commands::{Flags, Origin, Timeout};
use ochre_config::Endpoint;
use ochre_protocol::number::parse_i64;
use ochre_replication::{
    Assignment, Failover, HistoryId, Holding, Introduction, Offset, Request, Wanted, parse_request,
};

use super::prelude::*;
use crate::client::{ReplyMode, Role};
use crate::wiring::replication::{self, node};

const SYNC: Flags = flags![ADMIN | NOSCRIPT | NO_ASYNC_LOADING | NO_MULTI];
const REPLICAOF: Flags = flags![ADMIN | NOSCRIPT | STALE | NO_ASYNC_LOADING];

pub(super) const FAMILIES: &[Family] = &[
    Family { group: "server", categories: categories![], commands: COMMANDS },
    Family { group: "generic", categories: categories![CONNECTION], commands: WAIT },
];

const COMMANDS: &[Command] = &[
    Command::new("replicaof", 3, REPLICAOF, replicaof).doc(
        "5.0.0",
        "(host port | NO ONE)",
        "Follows a primary, or becomes one.",
    ),
    Command::new("slaveof", 3, REPLICAOF, replicaof).doc(
        "1.0.0",
        "(host port | NO ONE)",
        "Is the old name of REPLICAOF.",
    ),
    Command::new("role", 1, flags![NOSCRIPT | LOADING | STALE | FAST], role)
        .categories(categories![ADMIN | DANGEROUS])
        .doc("2.8.12", "", "Returns the server's part in replication."),
    Command::new("failover", -1, flags![ADMIN | NOSCRIPT | STALE], failover).doc(
        "6.2.0",
        "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
        "Changes places with a replica, without losing a write.",
    ),
    Command::new("sync", 1, SYNC, sync).doc(
        "1.0.0",
        "",
        "Asks for a snapshot and the stream of writes after it.",
    ),
    Command::new("psync", -3, SYNC, psync).doc(
        "2.8.0",
        "replicationid offset",
        "Asks for the stream of writes from an offset, or else for a snapshot first.",
    ),
    Command::new("replconf", -1, flags![ADMIN | NOSCRIPT | LOADING | STALE | ALLOW_BUSY], replconf)
        .doc("3.0.0", "[option value [option value ...]]", "Tells a primary about its replica."),
    Command::new("debug|change-repl-id", 2, super::debug::DEBUG, change_id).doc(
        "4.0.0",
        "",
        "Starts a new history, so that replicas need a full sync.",
    ),
];

const WAIT: &[Command] = &[Command::new("wait", 3, flags![BLOCKING], wait)
    .tips(&["request_policy:all_shards", "response_policy:agg_min"])
    .doc("3.0.0", "numreplicas timeout", "Waits until replicas have this connection's writes.")];

fn role(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    node(cx.db, cx.server).report_role(cx.reply);
    Ok(())
}

fn endpoint(args: &mut Args<'_>) -> Result<Endpoint> {
    let (host, port) = (args.bytes()?, args.int_or(0..=65535, "Invalid master port")?);
    Endpoint::new(host, port as u16).ok_or(Error::Message("Invalid master host"))
}

fn replicaof(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if cx.server.config.cluster_enabled {
        return Err(Error::Message("REPLICAOF not allowed in cluster mode."));
    }
    let mut words = args.clone();
    let primary =
        if words.keyword("no") && words.keyword("one") { None } else { Some(endpoint(args)?) };
    if primary.is_some() && cx.client.role == Role::Replica {
        return Err(Error::Message("Command is not valid when client is a replica."));
    }
    let assignment = Assignment { primary, is_in_transaction: cx.origin == Origin::Transaction };
    match ochre_replication::assign(assignment, &mut cx.turn())? {
        true => cx.reply.ok(),
        false => cx.reply.simple("OK Already connected to specified master"),
    }
    Ok(())
}

fn failover(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if cx.server.config.cluster_enabled {
        return Err(Error::Message(
            "FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.",
        ));
    } else if args.len() == 1 && args.keyword("abort") {
        ochre_replication::abort_failover(&mut cx.turn())?;
        cx.reply.ok();
        return Ok(());
    }
    let mut failover = Failover { target: None, deadline: None, force: false };
    while !args.at_end() {
        if failover.deadline.is_none() && args.option("timeout") {
            let millis = u64::try_from(args.int()?).ok().filter(|millis| *millis > 0);
            let millis = millis.ok_or(Error::Message("FAILOVER timeout must be greater than 0"))?;
            failover.deadline = Some(cx.server.clock.now() + Duration::from_millis(millis));
        } else if failover.target.is_none() && args.len() > 2 && args.keyword("to") {
            failover.target = Some(endpoint(args)?);
        } else if !failover.force && args.keyword("force") {
            failover.force = true;
        } else {
            return Err(Error::Syntax);
        }
    }
    ochre_replication::begin_failover(failover, &mut cx.turn())?;
    cx.reply.ok();
    Ok(())
}

fn sync(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    attach(cx, Request::Sync)
}

fn psync(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (id, first_missing) = (args.bytes()?, args.int()?);
    if args.keyword("failover") && cx.client.role == Role::Normal {
        if cx.server.config.cluster_enabled {
            return Err(Error::Message("PSYNC FAILOVER not allowed in cluster mode."));
        }
        ochre_replication::take_over_from_primary(HistoryId::parse(id), &mut cx.turn())?;
    }
    attach(cx, Request::Psync(parse_request(id, first_missing)))
}

fn attach(cx: &mut Context<'_>, request: Request) -> Result {
    if cx.client.role != Role::Normal {
        return Ok(());
    } else if cx.server.replication.is_failing_over() {
        return Err(Error::coded("NOMASTERLINK Can't SYNC while failing over"));
    } else if cx.server.replication.is_stale() {
        return Err(Error::coded("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    (cx.client.role, cx.client.reply_mode) = (Role::Replica, ReplyMode::Off);
    let receipt = cx.server.persistence.aof.receipt(cx.db, &cx.server.config, &cx.server.clock);
    let await_file = move || _ = receipt.map(|receipt| receipt.recv());
    node(cx.db, cx.server).attach(cx.client.id, &cx.client.peer.address, request, await_file);
    Ok(())
}

fn replconf(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    while let Some(option) = args.next() {
        let state = &mut cx.server.replication;
        match &option.to_ascii_lowercase()[..] {
            // These two are never answered.
            b"getack" => return Ok(()),
            b"ack" => {
                let applied = Offset::parse(args.bytes()?).unwrap_or_default();
                let synced = if args.option("fack") { Offset::parse(args.bytes()?) } else { None };
                state.note_ack(cx.client.id, applied, synced, |id| cx.server.blocking.retry(id));
                return Ok(());
            }
            _ => introduce(state.introduction(cx.client.id), option, args.bytes()?)?,
        }
    }
    cx.reply.ok();
    Ok(())
}

fn introduce(replica: &mut Introduction, option: &[u8], value: &[u8]) -> Result {
    let is = |word: &str| value.eq_ignore_ascii_case(word.as_bytes());
    match &option.to_ascii_lowercase()[..] {
        b"listening-port" => {
            replica.port =
                parse_i64(value).and_then(|port| port.try_into().ok()).ok_or(Error::NotInteger)?;
        }
        b"ip-address" => {
            let invalid = Error::Message("REPLCONF ip-address is not a host name or an address");
            replica.host = Some(Endpoint::new(value, 0).ok_or(invalid)?.host);
        }
        b"capa" => {
            replica.takes_marks |= is("eof");
            replica.takes_new_id |= is("psync2");
        }
        b"rdb-only" if is("0") => replica.wanted = Wanted::SnapshotAndStream,
        b"rdb-only" if !is("1") => return Err(Error::NotInteger),
        b"rdb-only" if replica.wanted != Wanted::Functions => replica.wanted = Wanted::Snapshot,
        b"rdb-filter-only" if is("functions") => replica.wanted = Wanted::Functions,
        b"rdb-filter-only" => {
            return Err(Error::quoting("Unsupported rdb-filter-only option: ", value, ""));
        }
        // Every replica gets the same version of RDB.
        b"rdb-only" | b"version" => {}
        _ => return Err(Error::quoting("Unrecognized REPLCONF option: ", option, "")),
    }
    Ok(())
}

fn wait(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if cx.server.replication.is_replica() {
        return Err(Error::Message(
            "WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a \
             replica is configured to be writable (which is not the default) writes to replicas are \
             just local and are not propagated.",
        ));
    }
    let needed = usize::try_from(args.int()?).unwrap_or(0);
    let timeout = Timeout::millis(cx.db.now(), args.bytes()?)?;
    let give_up = |cx: &mut Context<'_>| {
        let count = replication::count_copies(cx, Holding::Applied);
        cx.reply.integer(count);
    };
    if replication::count_copies(cx, Holding::Applied) >= needed {
        give_up(cx);
        return Ok(());
    }
    replication::wait_for_copies(cx, Holding::Applied, needed);
    cx.block(timeout, give_up)
}

fn change_id(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.replication.disown_history(cx.db, &cx.server.config);
    cx.reply.ok();
    Ok(())
}
