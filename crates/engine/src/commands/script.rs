//! EVAL, and the cache of scripts.

use std::sync::Arc;

use ochre_commands::{Flags, ScriptBy};
use ochre_dataset::Free;
use ochre_scripting::{Retention, Script};

use super::prelude::*;
use crate::dispatch::script::{Invocation, Writes, key_count};
use crate::parts::scripts::{Kind, memory_limit};
use crate::server::Server;
use crate::server::handlers::RunOnServer;

const NO_SCRIPT: &str = "NOSCRIPT No matching script. Please use EVAL.";
const DIGEST_LENGTH: usize = 40;

const EVERY_NODE: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];
pub(super) const ANY_SHARD: &[&str] =
    &["request_policy:all_shards", "response_policy:one_succeeded"];

pub(super) const FAMILIES: &[Family] = &[
    Family { group: "scripting", categories: categories![SCRIPTING], commands: COMMANDS },
    Family { group: "server", categories: categories![], commands: DEBUG_COMMANDS },
];

const COMMANDS: &[Command] = &[
    runner("eval", Writes::Allowed, |cx, args| eval(cx, args, Writes::Allowed))
        .runs_script(ScriptBy::Source)
        .doc("2.6.0", "script numkeys [key ...] [arg ...]", "Runs a Lua script."),
    runner("eval_ro", Writes::Refused, |cx, args| eval(cx, args, Writes::Refused))
        .runs_script(ScriptBy::Source)
        .doc("7.0.0", "script numkeys [key ...] [arg ...]", "Runs a Lua script that only reads."),
    runner("evalsha", Writes::Allowed, |cx, args| evalsha(cx, args, Writes::Allowed))
        .runs_script(ScriptBy::Digest)
        .doc("2.6.0", "sha1 numkeys [key ...] [arg ...]", "Runs a cached script."),
    runner("evalsha_ro", Writes::Refused, |cx, args| evalsha(cx, args, Writes::Refused))
        .runs_script(ScriptBy::Digest)
        .doc("7.0.0", "sha1 numkeys [key ...] [arg ...]", "Runs a cached script that only reads."),
    Command::container("script").doc("2.6.0", "", "Manages the cache of scripts."),
    Command::help("script|help", "5.0.0"),
    Command::new("script|load", 3, flags![NOSCRIPT | STALE], load).tips(EVERY_NODE).doc(
        "2.6.0",
        "script",
        "Caches a script for good, and gives its SHA-1 digest.",
    ),
    Command::new("script|exists", -3, flags![NOSCRIPT], exists)
        .tips(&["request_policy:all_shards", "response_policy:agg_logical_and"])
        .doc("2.6.0", "sha1 [sha1 ...]", "Tells which of these scripts are cached."),
    Command::new("script|show", 3, flags![NOSCRIPT], show).doc(
        "8.0.0",
        "sha1",
        "Gives the source of a cached script.",
    ),
    Command::new("script|flush", -2, flags![NOSCRIPT], flush).tips(EVERY_NODE).doc(
        "2.6.0",
        "[ASYNC|SYNC]",
        "Empties the cache.",
    ),
    Command::new("script|kill", 2, flags![NOSCRIPT | ALLOW_BUSY], |cx, _| kill(cx, Kind::Script))
        .tips(ANY_SHARD)
        .doc("2.6.0", "", "Stops a busy script that has not written."),
    Command::new("script|debug", 3, flags![NOSCRIPT], debug).doc(
        "3.2.0",
        "YES|SYNC|NO",
        "Accepts only NO, since there is no debugger.",
    ),
];

const DEBUG_COMMANDS: &[Command] =
    &[Command::new("debug|set-disable-deny-scripts", 3, super::debug::DEBUG, ignore_noscript).doc(
        "7.0.0",
        "0|1",
        "With 1, lets scripts call administrative commands.",
    )];

/// A command that runs a script or a function.
pub(super) const fn runner(name: &'static str, writes: Writes, handler: RunOnServer) -> Command {
    const SHARED: Flags = flags![NOSCRIPT | SKIP_MONITOR | NO_MANDATORY_KEYS | STALE];
    const WRITTEN: &[KeySpec] = &[KeySpec::counted(2, key_flags![RW | ACCESS | UPDATE])];
    const READ: &[KeySpec] = &[KeySpec::counted(2, key_flags![RO | ACCESS])];
    let (flag, keys) = match writes {
        Writes::Allowed => (Flags::MAY_REPLICATE, WRITTEN),
        Writes::Refused => (Flags::READONLY, READ),
    };
    Command::new(name, -3, SHARED.union(flag), handler).keys(keys)
}

fn cache(server: &mut Server, source: &[u8], retention: Retention) -> Result<Arc<Script>> {
    let limit = memory_limit(&server.config);
    let (script, evicted) =
        server.scripts.cache.load(source, retention, limit).map_err(Error::because)?;
    server.scripts.evicted += u64::from(evicted);
    Ok(script)
}

fn eval(cx: &mut Context<'_>, args: &mut Args<'_>, writes: Writes) -> Result {
    let source = args.bytes()?;
    let key_count = key_count(args.int()?, args.len())?;
    let script = &cache(cx.server, source, Retention::Evictable)?;
    Invocation { script, kind: Kind::Script, command: args.raw(), key_count, writes }.run(cx)
}

fn evalsha(cx: &mut Context<'_>, args: &mut Args<'_>, writes: Writes) -> Result {
    let digest = args.bytes()?;
    if digest.len() != DIGEST_LENGTH {
        return Err(Error::coded(NO_SCRIPT));
    }
    let key_count = key_count(args.int()?, args.len())?;
    let script = &cx.server.scripts.cache.get(digest).ok_or_else(|| Error::coded(NO_SCRIPT))?;
    Invocation { script, kind: Kind::Script, command: args.raw(), key_count, writes }.run(cx)
}

fn load(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.bulk(cache(cx.server, args.bytes()?, Retention::Permanent)?.name());
    Ok(())
}

fn exists(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.array(args.len());
    args.for_each(|digest| cx.reply.flag(cx.server.scripts.cache.source(digest).is_some()));
    Ok(())
}

fn show(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let source = cx.server.scripts.cache.source(args.bytes()?);
    cx.reply.bulk(source.ok_or_else(|| Error::coded(NO_SCRIPT))?);
    Ok(())
}

/// `None` if the arguments are anything but one optional ASYNC or SYNC.
pub(super) fn flush_mode(cx: &Context<'_>, args: &mut Args<'_>) -> Option<Free> {
    let lazy = args.choice(&[("ASYNC", true), ("SYNC", false)]);
    let lazy = lazy.unwrap_or(cx.server.config.lazyfree_lazy_user_flush);
    args.at_end().then(|| Free::lazily_if(lazy))
}

fn flush(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let free = flush_mode(cx, args);
    let free = free.ok_or(Error::Message("SCRIPT FLUSH only support SYNC|ASYNC option"))?;
    cx.db.reclaimer.free_boxed(Box::new(std::mem::take(&mut cx.server.scripts.cache)), free);
    cx.reply.ok();
    Ok(())
}

pub(super) fn kill(cx: &mut Context<'_>, kind: Kind) -> Result {
    cx.server.scripts.kill(kind)?;
    cx.reply.ok();
    Ok(())
}

fn debug(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    match args.choice(&[("YES", true), ("SYNC", true), ("NO", false)]) {
        Some(false) => cx.reply.ok(),
        Some(true) => {
            return Err(Error::Message("SCRIPT DEBUG is not supported: there is no Lua debugger"));
        }
        None => return Err(Error::Message("Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    Ok(())
}

fn ignore_noscript(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.scripts.ignore_noscript = args.int()? != 0;
    cx.reply.ok();
    Ok(())
}
