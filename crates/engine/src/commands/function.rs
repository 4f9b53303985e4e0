//! FCALL, and libraries of functions.

use ochre_commands::{Flags, ScriptBy, glob};
use ochre_protocol::Reply;
use ochre_rdb::payload::{Payload, dump_libraries};
use ochre_rdb::{Checksum, Compression, Problem};
use ochre_scripting::{Library, OnConflict, Script};

use super::prelude::*;
use super::script::{ANY_SHARD, flush_mode, kill, runner};
use crate::dispatch::script::{Invocation, Writes, key_count};
use crate::parts::scripts::{Kind, Provenance, Restore, memory_limit};

const ENGINE: &str = "LUA";

const EVERY_SHARD: &[&str] = &["request_policy:all_shards", "response_policy:all_succeeded"];
const WHILE_BUSY: Flags = flags![NOSCRIPT | ALLOW_BUSY];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "scripting", categories: categories![SCRIPTING], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    runner("fcall", Writes::Allowed, |cx, args| fcall(cx, args, Writes::Allowed))
        .runs_script(ScriptBy::FunctionName)
        .doc("7.0.0", "function numkeys [key ...] [arg ...]", "Calls a function."),
    runner("fcall_ro", Writes::Refused, |cx, args| fcall(cx, args, Writes::Refused))
        .runs_script(ScriptBy::FunctionName)
        .doc("7.0.0", "function numkeys [key ...] [arg ...]", "Calls a function that only reads."),
    Command::container("function").doc("7.0.0", "", "Manages libraries of functions."),
    Command::help("function|help", "7.0.0"),
    Command::new("function|load", -3, flags![NOSCRIPT | WRITE | DENYOOM], load)
        .tips(EVERY_SHARD)
        .doc("7.0.0", "[REPLACE] function-code", "Adds a library, and gives its name."),
    Command::new("function|delete", 3, flags![NOSCRIPT | WRITE], delete).tips(EVERY_SHARD).doc(
        "7.0.0",
        "library-name",
        "Removes a library with its functions.",
    ),
    Command::new("function|flush", -2, flags![NOSCRIPT | WRITE], flush).tips(EVERY_SHARD).doc(
        "7.0.0",
        "[ASYNC|SYNC]",
        "Removes all libraries.",
    ),
    Command::new("function|list", -2, flags![NOSCRIPT], list)
        .tips(&["nondeterministic_output_order"])
        .doc(
            "7.0.0",
            "[LIBRARYNAME pattern] [WITHCODE]",
            "Describes libraries and their functions.",
        ),
    Command::new("function|dump", 2, flags![NOSCRIPT], dump).doc(
        "7.0.0",
        "",
        "Gives all libraries as one payload.",
    ),
    Command::new("function|restore", -3, flags![NOSCRIPT | WRITE | DENYOOM], restore)
        .tips(EVERY_SHARD)
        .doc("7.0.0", "payload [FLUSH|APPEND|REPLACE]", "Adds the libraries of a payload."),
    Command::new("function|stats", 2, WHILE_BUSY, stats)
        .tips(&["nondeterministic_output", "request_policy:all_shards", "response_policy:special"])
        .doc("7.0.0", "", "Describes the busy function, and counts libraries and functions."),
    Command::new("function|kill", 2, WHILE_BUSY, |cx, _| kill(cx, Kind::Function))
        .tips(ANY_SHARD)
        .doc("7.0.0", "", "Stops a busy function that has not written."),
];

fn fcall(cx: &mut Context<'_>, args: &mut Args<'_>, writes: Writes) -> Result {
    let function = cx.server.scripts.libraries.function(args.bytes()?).cloned();
    let script = &function.ok_or(Error::Message("Function not found"))?;
    let stated = args.int_or(i64::MIN..=i64::MAX, "Bad number of keys provided")?;
    let key_count = key_count(stated, args.len())?;
    Invocation { script, kind: Kind::Function, command: args.raw(), key_count, writes }.run(cx)
}

fn provenance(cx: &Context<'_>) -> Provenance {
    if cx.db.is_replaying() {
        Provenance::Saved
    } else {
        Provenance::Client(memory_limit(&cx.server.config))
    }
}

fn load(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let mut on_conflict = OnConflict::Refuse;
    while args.option("REPLACE") {
        on_conflict = OnConflict::Replace;
    }
    let source = args.bytes()?;
    if !args.at_end() {
        return Err(Error::quoting("Unknown option given: ", source, ""));
    }
    let limits = provenance(cx).limits();
    cx.reply.bulk(
        cx.server.scripts.libraries.load(source, on_conflict, limits).map_err(Error::because)?,
    );
    cx.db.count_change();
    Ok(())
}

fn changed(cx: &mut Context<'_>) -> Result {
    cx.db.count_change();
    cx.reply.ok();
    Ok(())
}

fn delete(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if !cx.server.scripts.libraries.delete(args.bytes()?) {
        return Err(Error::Message("Library not found"));
    }
    changed(cx)
}

fn flush(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if args.len() > 1 {
        return Err(args.misused());
    }
    let free = flush_mode(cx, args);
    let free = free.ok_or(Error::Message("FUNCTION FLUSH only supports SYNC|ASYNC option"))?;
    cx.db.reclaimer.free_boxed(Box::new(std::mem::take(&mut cx.server.scripts.libraries)), free);
    changed(cx)
}

fn list(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (mut pattern, mut with_code) = (None, false);
    while let Some(word) = args.peek() {
        if !with_code && args.keyword("WITHCODE") {
            with_code = true;
        } else if pattern.is_none() && args.keyword("LIBRARYNAME") {
            pattern =
                Some(args.next().ok_or(Error::Message("library name argument was not given"))?);
        } else {
            return Err(Error::quoting("Unknown argument ", word, ""));
        }
    }
    let is_wanted = |library: &&Library| {
        pattern.is_none_or(|pattern| glob::matches_any_case(pattern, library.name().as_bytes()))
    };
    let libraries: Vec<_> = cx.server.scripts.libraries.iter().filter(is_wanted).collect();
    cx.reply.array(libraries.len());
    for library in libraries {
        cx.reply.map(3 + usize::from(with_code));
        for word in ["library_name", library.name(), "engine", ENGINE, "functions"] {
            cx.reply.bulk(word);
        }
        cx.reply.array(library.functions().len());
        library.functions().iter().for_each(|function| describe(cx.reply, function));
        if with_code {
            cx.reply.bulk("library_code");
            cx.reply.bulk(library.source());
        }
    }
    Ok(())
}

fn describe(reply: &mut Reply, function: &Script) {
    let flags = function.flags().unwrap_or_default();
    reply.map(3);
    reply.bulk("name");
    reply.bulk(function.name());
    reply.bulk("description");
    reply.bulk_or_null(function.description());
    reply.bulk("flags");
    reply.set(flags.words().count());
    flags.words().for_each(|word| reply.simple(word));
}

fn dump(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let compression =
        if cx.server.config.rdbcompression { Compression::On } else { Compression::Off };
    let payload =
        dump_libraries(cx.server.scripts.libraries.iter().map(Library::source), compression);
    cx.reply.bulk(payload.map_err(|error| Error::message(error.to_string()))?);
    Ok(())
}

fn restore(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const POLICIES: &[(&str, Restore)] =
        &[("APPEND", Restore::Append), ("REPLACE", Restore::Replace), ("FLUSH", Restore::Flush)];
    let payload = args.bytes()?;
    let policy = match args.len() {
        0 => Restore::Append,
        1 => args.choice(POLICIES).ok_or(Error::Message(
            "Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
        ))?,
        _ => return Err(args.misused()),
    };
    let (sources, provenance) = (read_payload(payload)?, provenance(cx));
    cx.server.scripts.restore_libraries(sources, policy, provenance).map_err(Error::message)?;
    changed(cx)
}

fn read_payload(bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
    let payload = Payload::open(bytes, Checksum::On);
    let payload = payload.ok_or(Error::Message("DUMP payload version or checksum are wrong"))?;
    payload.libraries().map_err(|problem| {
        Error::Message(match problem {
            Problem::PrereleaseFunction => "Pre-GA function format not supported",
            Problem::UnknownOpcode(_) => "given type is not a function",
            _ => "Failed loading library payload",
        })
    })
}

fn stats(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let (scripts, reply) = (&cx.server.scripts, &mut *cx.reply);
    reply.map(2);
    reply.bulk("running_script");
    scripts.describe_busy_function(cx.server.clock.now(), reply)?;
    reply.bulk("engines");
    reply.map(1);
    reply.bulk(ENGINE);
    reply.map(2);
    reply.bulk("libraries_count");
    reply.integer(scripts.libraries.iter().len());
    reply.bulk("functions_count");
    reply.integer(scripts.libraries.function_count());
    Ok(())
}
