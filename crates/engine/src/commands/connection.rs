//! Greeting, authenticating and resetting a connection.

use ochre_commands::Flags;
use ochre_protocol::Protocol;
use ochre_storage::DbIndex;

use super::prelude::*;
pub(super) use crate::REDIS_VERSION;
use crate::client::{Close, ReplyMode, Routing};
use crate::wiring::access;

/// What HELLO says. redis-py refuses to turn on its client-side cache for any lower version.
const HANDSHAKE_VERSION: &str = "7.4.0";

const ALWAYS: Flags = flags![NOSCRIPT | LOADING | STALE | FAST | NO_AUTH | ALLOW_BUSY];
const IN_ANY_MODE: Flags = ALWAYS.union(flags![WHILE_SUBSCRIBED | UNQUEUED]);

pub(super) const FAMILIES: &[Family] = &[
    Family { group: "connection", categories: categories![CONNECTION], commands: CONNECTION },
    Family { group: "server", categories: categories![], commands: SERVER },
];

const CONNECTION: &[Command] = &[
    Command::new("ping", -1, flags![FAST | WHILE_SUBSCRIBED | PROBE | LOGGABLE], ping)
        .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
        .doc("1.0.0", "[message]", "Answers PONG, or with the message."),
    Command::new("echo", 2, flags![LOADING | STALE | FAST], echo).doc(
        "1.0.0",
        "message",
        "Returns the message.",
    ),
    Command::new("quit", -1, IN_ANY_MODE, quit).doc("1.0.0", "", "Closes the connection."),
    Command::new("reset", 1, IN_ANY_MODE, reset).doc(
        "6.2.0",
        "",
        "Makes the connection as it was when new.",
    ),
    Command::new("auth", -2, ALWAYS, auth).secrets(|_, index| index > 0).doc(
        "1.0.0",
        "[username] password",
        "Authenticates the connection.",
    ),
    Command::new("hello", -1, ALWAYS, hello).secrets(is_hello_secret).doc(
        "6.0.0",
        "[protover [AUTH username password] [SETNAME clientname]]",
        "Chooses RESP2 or RESP3, and describes the server.",
    ),
];

const SERVER: &[Command] = &[
    Command::new("time", 1, flags![LOADING | STALE | FAST], time)
        .tips(&["nondeterministic_output"])
        .doc("2.6.0", "", "Returns the Unix time in seconds and microseconds."),
    Command::new("monitor", 1, flags![ADMIN | NOSCRIPT | LOADING | STALE], monitor).doc(
        "1.0.0",
        "",
        "Streams every command that the server runs.",
    ),
];

fn ping(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let message = args.next();
    if !args.at_end() {
        return Err(Error::Arity);
    }
    match message {
        _ if cx.client.subscriptions > 0 && !cx.reply.is_resp3() => {
            cx.reply.bulks([b"pong", message.unwrap_or_default()]);
        }
        Some(message) if cx.client.role == crate::client::Role::Primary => {
            crate::wiring::cluster::mirror_lost_slots(cx.server, message);
        }
        Some(message) => cx.reply.bulk(message),
        None => cx.reply.simple("PONG"),
    }
    Ok(())
}

fn echo(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.bulk(args.bytes()?);
    Ok(())
}

fn quit(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.client.close(Close::AfterReplies);
    cx.reply.ok();
    Ok(())
}

fn reset(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.forget(cx.client.id);
    cx.select(DbIndex(0));
    cx.set_protocol(Protocol::Resp2);
    let client = &mut *cx.client;
    client.identity = cx.server.acl.newcomer();
    (client.transaction, client.subscriptions, client.reply_mode) = (None, 0, ReplyMode::On);
    (client.is_monitor, client.no_evict, client.no_touch) = (false, false, false);
    client.routing = Routing::default();
    client.name.clear();
    cx.reply.simple("RESET");
    Ok(())
}

fn auth(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (first, second) = (args.bytes()?, args.next());
    args.finish()?;
    match second {
        Some(password) => access::authenticate(cx, first, password)?,
        None if cx.server.acl.is_open() => {
            return Err(Error::Message(
                "AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?",
            ));
        }
        None => access::authenticate(cx, b"default", first)?,
    }
    cx.reply.ok();
    Ok(())
}

fn is_hello_secret(args: RawArgs<'_>, index: usize) -> bool {
    let is_auth = |back| {
        index
            .checked_sub(back)
            .and_then(|at| args.get(at))
            .is_some_and(|arg| arg.eq_ignore_ascii_case(b"AUTH"))
    };
    is_auth(1) || is_auth(2)
}

/// A name must not be able to break the lines of CLIENT LIST.
pub(super) fn check_client_name(name: &[u8]) -> Result<&[u8]> {
    if !name.iter().all(u8::is_ascii_graphic) {
        return Err(Error::Message(
            "Client names cannot contain spaces, newlines or special characters.",
        ));
    }
    Ok(name)
}

fn hello(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const NOT_A_VERSION: &str = "Protocol version is not an integer or out of range";
    let protocol =
        match args.peek().map(|_| args.int_or(i64::MIN..=i64::MAX, NOT_A_VERSION)).transpose()? {
            None => cx.client.protocol,
            Some(2) => Protocol::Resp2,
            Some(3) => Protocol::Resp3,
            Some(_) => return Err(Error::coded("NOPROTO unsupported protocol version")),
        };
    let (mut credentials, mut name) = (None, None);
    while let Some(word) = args.peek() {
        if args.len() > 2 && args.keyword("AUTH") {
            credentials = Some((args.bytes()?, args.bytes()?));
        } else if args.option("SETNAME") {
            name = Some(check_client_name(args.bytes()?)?);
        } else {
            return Err(Error::quoting("Syntax error in HELLO option '", word, "'"));
        }
    }
    if let Some((user, password)) = credentials {
        access::authenticate(cx, user, password)?;
    }
    if cx.server.acl.needs_auth(&cx.client.identity) {
        return Err(Error::coded(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        cx.client.name = name.to_vec();
    }
    cx.set_protocol(protocol);

    let role = if cx.server.replication.is_replica() { "replica" } else { "master" };
    let part: &[&str] = if cx.server.config.sentinel_mode {
        &["mode", "sentinel"]
    } else {
        &["mode", cx.server.mode_name(), "role", role]
    };
    let reply = &mut *cx.reply;
    reply.map(5 + part.len() / 2);
    ["server", "redis", "version", HANDSHAKE_VERSION, "proto"]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.integer(if reply.is_resp3() { 3 } else { 2 });
    reply.bulk("id");
    reply.integer(cx.client.id.0);
    part.iter().chain(&["modules"]).for_each(|word| reply.bulk(word));
    reply.array(0);
    Ok(())
}

fn time(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let time = cx.server.scripts.running_since.unwrap_or_else(|| cx.server.clock.since_epoch());
    cx.reply.array(2);
    cx.reply.bulk_integer(time.as_secs());
    cx.reply.bulk_integer(time.subsec_micros());
    Ok(())
}

fn monitor(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    if !cx.can_block() {
        return Err(Error::Message("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if !std::mem::replace(&mut cx.client.is_monitor, true) {
        cx.server.monitors.add(cx.client.id);
        cx.reply.ok();
    }
    Ok(())
}
