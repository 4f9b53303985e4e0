//! DUMP and RESTORE.

use ochre_dataset::Free;
use ochre_rdb::payload::{self, Payload};
use ochre_rdb::{Checksum, Problem, Usage};
use ochre_storage::UnixMillis;

use super::prelude::*;
use crate::settings;

pub(super) const FAMILIES: &[Family] = &[
    Family { group: "generic", categories: categories![KEYSPACE], commands: COMMANDS },
    Family { group: "server", categories: categories![KEYSPACE], commands: &[RESTORE_ASKING] },
];

const RESTORE_SYNTAX: &str =
    "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]";
const RESTORED_KEY: &[KeySpec] = &[KeySpec::at(1, key_flags![OW | UPDATE])];

const COMMANDS: &[Command] = &[
    Command::new("dump", 2, flags![READONLY], dump)
        .keys(&[KeySpec::at(1, key_flags![RO | ACCESS])])
        .tips(&["nondeterministic_output"])
        .doc("2.6.0", "key", "Gives a key's value in the form that RESTORE takes."),
    Command::new("restore", -4, flags![WRITE | DENYOOM], restore)
        .keys(RESTORED_KEY)
        .categories(categories![DANGEROUS])
        .doc("2.6.0", RESTORE_SYNTAX, "Creates a key from what DUMP gave."),
];

const RESTORE_ASKING: Command =
    Command::new("restore-asking", -4, flags![WRITE | DENYOOM | ASKING], restore)
        .keys(RESTORED_KEY)
        .categories(categories![DANGEROUS])
        .doc("3.0.0", RESTORE_SYNTAX, "RESTORE, as one server sends it to another to move a key.");

fn dump(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let compression = settings::compression(cx.config);
    match cx.db.entry(args.key()?).map(|entry| payload::dump(entry.value(), compression)) {
        None => cx.reply.null(),
        Some(Ok(payload)) if payload.len() < ochre_protocol::LARGE => cx.reply.bulk(&payload),
        Some(Ok(payload)) => cx.reply.shared(payload.into()),
        Some(Err(error)) => return Err(Error::message(error.to_string())),
    }
    Ok(())
}

struct RestoreOptions {
    replace: bool,
    absolute_ttl: bool,
    usage: Usage,
}

impl RestoreOptions {
    fn parse(args: &mut Args<'_>) -> Result<Self> {
        let mut options = Self { replace: false, absolute_ttl: false, usage: Usage::Unknown };
        while args.peek().is_some() {
            if args.keyword("replace") {
                options.replace = true;
            } else if args.keyword("absttl") {
                options.absolute_ttl = true;
            } else if !matches!(options.usage, Usage::Frequency(_)) && args.option("idletime") {
                let invalid = Error::Message("Invalid IDLETIME value, must be >= 0");
                options.usage = Usage::IdleSeconds(args.int()?.try_into().or(Err(invalid))?);
            } else if !matches!(options.usage, Usage::IdleSeconds(_)) && args.option("freq") {
                let invalid = Error::Message("Invalid FREQ value, must be >= 0 and <= 255");
                options.usage = Usage::Frequency(args.int()?.try_into().or(Err(invalid))?);
            } else {
                return Err(Error::Syntax);
            }
        }
        Ok(options)
    }

    fn deadline(&self, ttl: i64, now: UnixMillis) -> Result<Option<UnixMillis>> {
        match ttl {
            ..0 => Err(Error::Message("Invalid TTL value, must be >= 0")),
            0 => Ok(None),
            _ if self.absolute_ttl => Ok(Some(UnixMillis(ttl))),
            _ => now.checked_add(ttl).map(Some).ok_or(Error::InvalidExpireTime),
        }
    }
}

fn restore(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    // The TTL's errors come after those of the options and of the key.
    let (ttl, bytes) = (args.int(), args.bytes()?);
    let rest = args.clone();
    let options = RestoreOptions::parse(args)?;
    if !options.replace && cx.db.entry(key).is_some() {
        return Err(Error::coded("BUSYKEY Target key name already exists."));
    }
    let deadline = options.deadline(ttl?, cx.db.now())?;
    let mut entry = Payload::open(bytes, Checksum::On)
        .ok_or(Error::Message("DUMP payload version or checksum are wrong"))?
        .entry(key.bytes, deadline, limits(cx.config))
        .map_err(|problem| refusal(key, &problem))?;

    if deadline.is_some_and(|deadline| cx.db.is_past(deadline)) {
        let free = Free::lazily_if(cx.config.lazyfree_lazy_server_del);
        if cx.db.delete(key, free) {
            cx.db.log_as([free.command(), key.bytes]);
        }
    } else {
        entry.set_access(options.usage.access(cx.db.tracking(), cx.db.now()));
        cx.db.put(key, entry, Event::generic("restore"));
        if let Some(deadline) = deadline.filter(|_| !options.absolute_ttl && cx.db.is_logging()) {
            let time = deadline.0.to_string();
            let head = [b"RESTORE", key.bytes, time.as_bytes(), bytes];
            cx.db.log_as(head.into_iter().chain(rest).chain([&b"ABSTTL"[..]]).collect::<Vec<_>>());
        }
    }
    cx.reply.ok();
    Ok(())
}

/// Redis's words for a bad payload, and more if the payload may be sound but is not for Ochre.
fn refusal(key: Key<'_>, problem: &Problem) -> Error {
    match problem {
        Problem::UnsupportedType { .. } | Problem::Module(_) | Problem::NewerType(_) => {
            Error::quoting("Bad data format for key '", key.bytes, &format!("': {problem}"))
        }
        _ => Error::Message("Bad data format"),
    }
}
