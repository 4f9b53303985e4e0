//! Setting, reading and removing the time at which a key expires.

use ochre_storage::{Entry, UnixMillis};

use super::prelude::*;

const UPDATE: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | UPDATE])];
const READ: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "generic", categories: categories![KEYSPACE], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("expire", -3, flags![WRITE | FAST], |cx, args| {
        expire(cx, args, cx.db.now(), SECOND)
    })
    .keys(UPDATE)
    .doc(
        "1.0.0",
        "key seconds [NX|XX|GT|LT]",
        "Makes a key expire after a number of seconds.",
    ),
    Command::new("pexpire", -3, flags![WRITE | FAST], |cx, args| {
        expire(cx, args, cx.db.now(), MILLI)
    })
    .keys(UPDATE)
    .doc(
        "2.6.0",
        "key milliseconds [NX|XX|GT|LT]",
        "Makes a key expire after a number of milliseconds.",
    ),
    Command::new("expireat", -3, flags![WRITE | FAST], |cx, args| expire(cx, args, EPOCH, SECOND))
        .keys(UPDATE)
        .doc(
            "1.2.0",
            "key unix-time-seconds [NX|XX|GT|LT]",
            "Makes a key expire at a Unix time in seconds.",
        ),
    Command::new("pexpireat", -3, flags![WRITE | FAST], |cx, args| expire(cx, args, EPOCH, MILLI))
        .keys(UPDATE)
        .doc(
            "2.6.0",
            "key unix-time-milliseconds [NX|XX|GT|LT]",
            "Makes a key expire at a Unix time in milliseconds.",
        ),
    Command::new("persist", 2, flags![WRITE | FAST], persist).keys(UPDATE).doc(
        "2.2.0",
        "key",
        "Stops a key from expiring.",
    ),
    Command::new("ttl", 2, flags![READONLY | FAST], |cx, args| ttl(cx, args, cx.db.now(), SECOND))
        .keys(READ)
        .tips(&["nondeterministic_output"])
        .doc("1.0.0", "key", "Returns the seconds until a key expires."),
    Command::new("pttl", 2, flags![READONLY | FAST], |cx, args| ttl(cx, args, cx.db.now(), MILLI))
        .keys(READ)
        .tips(&["nondeterministic_output"])
        .doc("2.6.0", "key", "Returns the milliseconds until a key expires."),
    Command::new("expiretime", 2, flags![READONLY | FAST], |cx, args| ttl(cx, args, EPOCH, SECOND))
        .keys(READ)
        .doc("7.0.0", "key", "Returns the Unix time at which a key expires, in seconds."),
    Command::new("pexpiretime", 2, flags![READONLY | FAST], |cx, args| ttl(cx, args, EPOCH, MILLI))
        .keys(READ)
        .doc("7.0.0", "key", "Returns the Unix time at which a key expires, in milliseconds."),
];

/// A command's unit of time, in milliseconds.
#[derive(Clone, Copy)]
struct Unit(u32);

const SECOND: Unit = Unit(1000);
const MILLI: Unit = Unit(1);
const EPOCH: UnixMillis = UnixMillis(0);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    HasNone,
    HasOne,
    Later,
    Earlier,
}

impl Condition {
    const WORDS: &[(&str, Self)] =
        &[("NX", Self::HasNone), ("XX", Self::HasOne), ("GT", Self::Later), ("LT", Self::Earlier)];

    fn parse_all(args: &mut Args<'_>) -> Result<Vec<Self>> {
        let all: Vec<_> = std::iter::from_fn(|| args.choice(Self::WORDS)).collect();
        if let Some(word) = args.peek() {
            Err(Error::quoting("Unsupported option ", word, ""))
        } else if all.contains(&Self::HasNone) && all.iter().any(|other| *other != Self::HasNone) {
            Err(Error::Message("NX and XX, GT or LT options at the same time are not compatible"))
        } else if all.contains(&Self::Later) && all.contains(&Self::Earlier) {
            Err(Error::Message("GT and LT options at the same time are not compatible"))
        } else {
            Ok(all)
        }
    }

    /// A key with no deadline counts as expiring later than any other.
    fn allows(self, current: Option<UnixMillis>, new: UnixMillis) -> bool {
        match self {
            Self::HasNone => current.is_none(),
            Self::HasOne => current.is_some(),
            Self::Later => current.is_some_and(|current| new > current),
            Self::Earlier => current.is_none_or(|current| new < current),
        }
    }
}

fn expire(cx: &mut Context<'_>, args: &mut Args<'_>, origin: UnixMillis, unit: Unit) -> Result {
    // A bad option is reported before a bad number.
    let (key, amount) = (args.key()?, args.int());
    let conditions = Condition::parse_all(args)?;
    let deadline = amount?
        .checked_mul(unit.0.into())
        .and_then(|millis| origin.checked_add(millis))
        .ok_or(Error::InvalidExpireTime)?;
    let allowed = cx.db.entry(key).is_some_and(|entry| {
        conditions.iter().all(|condition| condition.allows(entry.deadline(), deadline))
    });
    if allowed {
        cx.db.expire_at(key, deadline);
    }
    cx.reply.flag(allowed);
    Ok(())
}

fn persist(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    cx.reply.flag(cx.db.entry(key).is_some() && cx.db.persist(key));
    Ok(())
}

fn ttl(cx: &mut Context<'_>, args: &mut Args<'_>, origin: UnixMillis, unit: Unit) -> Result {
    let unit = u64::from(unit.0);
    match cx.db.inspect(args.key()?).map(Entry::deadline) {
        None => cx.reply.integer(-2),
        Some(None) => cx.reply.integer(-1),
        Some(Some(deadline)) => cx.reply.integer((deadline.since(origin) + unit / 2) / unit),
    }
    Ok(())
}
