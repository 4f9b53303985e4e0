//! DEBUG: aids to testing. Subcommands that reach into Redis's own structures have no counterpart.

mod digest;
mod protocol;

use std::time::Duration;

use ochre_commands::Flags;
use ochre_commands::settings::compression;
use ochre_dataset::Expiry;
use ochre_protocol::number::parse_f64;
use ochre_rdb::payload::serialized_len;
use ochre_storage::access::Tracking;

use super::prelude::*;

/// The flags of DEBUG and of every subcommand, wherever that is declared.
pub(super) const DEBUG: Flags = flags![ADMIN | NOSCRIPT | LOADING | STALE | PROTECTED];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const fn protected(mut command: Command) -> Command {
    command.declaration.flags = DEBUG;
    command
}

const COMMANDS: &[Command] = &[
    protected(Command::container("debug")).doc(
        "1.0.0",
        "",
        "Aids to testing, if enable-debug-command allows them.",
    ),
    protected(Command::help("debug|help", "1.0.0")),
    Command::new("debug|sleep", 3, DEBUG, sleep).doc(
        "2.4.0",
        "seconds",
        "Holds up the whole server.",
    ),
    Command::new("debug|log", 3, DEBUG, log).doc("4.0.0", "message", "Writes a line to the log."),
    Command::new("debug|error", 3, DEBUG, error).doc("2.8.0", "text", "Replies with this error."),
    Command::new("debug|protocol", 3, DEBUG, protocol::sample).doc(
        "6.0.0",
        "type",
        "Replies with a sample of one RESP3 type.",
    ),
    Command::new("debug|object", -3, DEBUG, object).doc(
        "1.0.0",
        "key",
        "Describes how a key is stored.",
    ),
    Command::new("debug|set-active-expire", 3, DEBUG, set_active_expire).doc(
        "2.6.0",
        "0|1",
        "Turns the removal of unread expired keys off or on.",
    ),
    Command::new("debug|populate", -3, DEBUG, populate).doc(
        "2.2.0",
        "count [prefix [size]]",
        "Creates the string keys prefix:0 and up, where they are missing.",
    ),
    Command::new("debug|digest", 2, DEBUG, digest::dataset).doc(
        "1.0.0",
        "",
        "Returns a hash of all data, the same as Redis gives for it.",
    ),
    Command::new("debug|digest-value", -2, DEBUG, digest::values).doc(
        "5.0.0",
        "[key [key ...]]",
        "Returns such a hash for each value.",
    ),
];

fn sleep(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let duration =
        parse_f64(args.bytes()?).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    cx.server.system.sleep(duration.ok_or(Error::NotFloat)?);
    cx.reply.ok();
    Ok(())
}

fn log(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let message = args.bytes()?.escape_ascii();
    tracing::warn!("DEBUG LOG: {message}");
    cx.reply.ok();
    Ok(())
}

fn error(_: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    Err(Error::coded(args.bytes()?))
}

/// Also shows a key that has expired but is still stored.
fn object(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let entry = cx.db.table().get(args.key()?).ok_or(Error::NoSuchKey)?;
    let (access, now) = (entry.access(), cx.db.now());
    // Tools read these two fields under every policy. No time is kept beside a frequency.
    let (idle, frequency) = match cx.db.tracking() {
        Tracking::Recency => (access.idle_millis(now), String::new()),
        Tracking::Frequency { decay_minutes, .. } => {
            (0, format!(" lfu_freq:{}", access.frequency(decay_minutes, now)))
        }
    };
    // As in Redis, the second of the last use in 24 bits.
    let last_use = (now.0.cast_unsigned().saturating_sub(idle) / 1000) & 0xff_ffff;
    let (address, encoding) = (entry.key().as_ptr(), entry.value().encoding());
    let length = serialized_len(entry.value(), compression(&cx.server.config))
        .map_err(|error| Error::message(error.to_string()))?;
    cx.reply.simple(format!(
        "Value at:{address:p} refcount:1 encoding:{encoding} serializedlength:{length} \
         lru:{last_use} lru_seconds_idle:{}{frequency}",
        idle / 1000
    ));
    Ok(())
}

fn set_active_expire(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.expiry.disabled = args.int()? == 0;
    cx.reply.ok();
    Ok(())
}

fn populate(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (count, prefix) = (args.count()?, args.next().unwrap_or(b"key"));
    let size = args.peek().map(|_| args.count()).transpose()?.filter(|size| *size > 0);
    args.finish().map_err(|_| args.misused())?;
    if size > Some(cx.server.config.proto_max_bulk_len) {
        return Err(Error::Message("string exceeds maximum allowed size (proto-max-bulk-len)"));
    } else if cx.server.persistence.is_loading() {
        return Err(Error::coded("LOADING Redis is loading the dataset in memory"));
    }
    for number in 0..count {
        let name = [prefix, format!(":{number}").as_bytes()].concat();
        let key = Key::new(&name);
        if cx.db.peek(key).is_none() {
            let mut value = format!("value:{number}").into_bytes();
            value.resize(size.unwrap_or(value.len()), 0);
            cx.db.set_string(key, &value[..], Expiry::Never, Event::string("set"));
            cx.db.log_as([b"SET", &name[..], &value]);
        }
    }
    cx.reply.ok();
    Ok(())
}
