//! Reading and writing whole strings.

use ochre_dataset::{Expiry, Free, Payload};
use ochre_storage::{UnixMillis, Value};

use super::prelude::*;
use crate::context::reply_string;
use crate::declaration::KeyUse;

const OVERWRITE: &[KeySpec] = &[KeySpec::at(1, key_flags![OW | UPDATE])];
const READ_AND_UPDATE: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE])];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "string", categories: categories![STRING], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("get", 2, flags![READONLY | FAST], get)
        .keys(&[KeySpec::at(1, key_flags![RO | ACCESS])])
        .doc("1.0.0", "key", "Returns a string."),
    Command::new("set", -3, flags![WRITE | DENYOOM], set)
        .keys(&[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE | VARIABLE_FLAGS])])
        .find_keys_with(key_of_set)
        .doc(
            "1.0.0",
            "key value [NX|XX] [GET] [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]",
            "Stores a string, whatever the key held.",
        ),
    Command::new("setnx", 3, flags![WRITE | DENYOOM | FAST], setnx)
        .keys(&[KeySpec::at(1, key_flags![OW | INSERT])])
        .doc("1.0.0", "key value", "Stores a string unless the key exists."),
    Command::new("setex", 4, flags![WRITE | DENYOOM], |cx, args| setex(cx, args, Unit::Seconds))
        .keys(OVERWRITE)
        .doc("2.0.0", "key seconds value", "Stores a string for a number of seconds."),
    Command::new("psetex", 4, flags![WRITE | DENYOOM], |cx, args| setex(cx, args, Unit::Millis))
        .keys(OVERWRITE)
        .doc("2.6.0", "key milliseconds value", "Stores a string for a number of milliseconds."),
    Command::new("getset", 3, flags![WRITE | DENYOOM | FAST], getset)
        .keys(READ_AND_UPDATE)
        .doc("1.0.0", "key value", "Stores a string and returns the old one."),
    Command::new("getdel", 2, flags![WRITE | FAST], getdel)
        .keys(&[KeySpec::at(1, key_flags![RW | ACCESS | DELETE])])
        .doc("6.2.0", "key", "Returns a string and deletes its key."),
    Command::new("getex", -2, flags![WRITE | FAST], getex).keys(READ_AND_UPDATE).doc(
        "6.2.0",
        "key [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST]",
        "Returns a string and changes its expiry.",
    ),
    Command::new("mget", -2, flags![READONLY | FAST], mget)
        .keys(&[KeySpec::all_from(1, key_flags![RO | ACCESS])])
        .tips(&["request_policy:multi_shard"])
        .doc("1.0.0", "key [key ...]", "Returns several strings, with null for any other key."),
    Command::new("mset", -3, flags![WRITE | DENYOOM], mset)
        .keys(&[KeySpec::range(1, -1, 2, key_flags![OW | UPDATE])])
        .tips(&["request_policy:multi_shard", "response_policy:all_succeeded"])
        .doc("1.0.1", "key value [key value ...]", "Stores several strings."),
    Command::new("msetnx", -3, flags![WRITE | DENYOOM], msetnx)
        .keys(&[KeySpec::range(1, -1, 2, key_flags![OW | INSERT])])
        .doc("1.0.1", "key value [key value ...]", "Stores several strings unless any of the keys exists."),
];

const SET: Event = Event::string("set");
/// How many keys of MGET are prefetched together.
const PREFETCH_GROUP: usize = 16;

/// The ways to give a time of expiry.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unit {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl Unit {
    const WORDS: &[(&str, Self)] = &[
        ("EX", Self::Seconds),
        ("PX", Self::Millis),
        ("EXAT", Self::UnixSeconds),
        ("PXAT", Self::UnixMillis),
    ];

    fn deadline(self, text: &[u8], now: UnixMillis) -> Result<UnixMillis> {
        let amount = ochre_protocol::number::parse_i64(text).ok_or(Error::NotInteger)?;
        let (base, scale) = match self {
            Self::Seconds => (now, 1000),
            Self::Millis => (now, 1),
            Self::UnixSeconds => (UnixMillis(0), 1000),
            Self::UnixMillis => (UnixMillis(0), 1),
        };
        let millis = amount.checked_mul(scale).filter(|millis| *millis > 0);
        millis.and_then(|millis| base.checked_add(millis)).ok_or(Error::InvalidExpireTime)
    }
}

/// An option about expiry. Its number is checked only after the syntax of the whole command.
#[derive(Clone, Copy)]
enum Lifetime<'a> {
    /// KEEPTTL in SET, PERSIST in GETEX.
    Word,
    Timed(Unit, &'a [u8]),
}

impl<'a> Lifetime<'a> {
    /// Reads one such option. It may repeat an `earlier` one, but not contradict it.
    fn parse(args: &mut Args<'a>, word: &str, earlier: Option<Self>) -> Result<Self> {
        let lifetime = match args.choice(Unit::WORDS) {
            Some(unit) => Self::Timed(unit, args.bytes()?),
            None if args.keyword(word) => Self::Word,
            None => return Err(Error::Syntax),
        };
        match (earlier, lifetime) {
            (None, _) | (Some(Self::Word), Self::Word) => Ok(lifetime),
            (Some(Self::Timed(first, _)), Self::Timed(second, _)) if first == second => {
                Ok(lifetime)
            }
            _ => Err(Error::Syntax),
        }
    }
}

fn get(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    reply_string(cx.reply, cx.db.string(args.key()?)?);
    Ok(())
}

/// SET needs the right to read only with its GET option.
fn key_of_set(args: RawArgs<'_>, keys: &mut Vec<KeyUse>) {
    let reads = args.iter().skip(3).any(|arg| arg.eq_ignore_ascii_case(b"GET"));
    let flags = if reads { key_flags![RW | ACCESS | UPDATE] } else { key_flags![OW | UPDATE] };
    keys.push(KeyUse { index: 1, flags });
}

fn set(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, value) = (args.key()?, args.payload()?);
    let (mut must_exist, mut returns_old, mut lifetime) = (None, false, None);
    while !args.at_end() {
        if let Some(condition) = args.choice(&[("NX", false), ("XX", true)]) {
            if must_exist.replace(condition) == Some(!condition) {
                return Err(Error::Syntax);
            }
        } else if args.keyword("GET") {
            returns_old = true;
        } else {
            lifetime = Some(Lifetime::parse(args, "KEEPTTL", lifetime)?);
        }
    }
    let expiry = match lifetime {
        None => Expiry::Never,
        Some(Lifetime::Word) => Expiry::Keep,
        Some(Lifetime::Timed(unit, text)) => Expiry::At(unit.deadline(text, cx.db.now())?),
    };

    let allowed = must_exist.is_none_or(|wanted| cx.db.entry(key).is_some() == wanted);
    match (returns_old, allowed) {
        (true, _) => reply_string(cx.reply, cx.db.string(key)?),
        (false, true) => cx.reply.ok(),
        (false, false) => cx.reply.null(),
    }
    if allowed {
        store(cx, key, value, expiry);
    }
    Ok(())
}

/// The core of SET and its variants. It logs the plainest SET that has the same result.
#[inline]
fn store(cx: &mut Context<'_>, key: Key<'_>, value: Payload<'_>, expiry: Expiry) {
    if let Expiry::At(deadline) = expiry
        && cx.db.is_past(deadline)
    {
        return cx.db.expire_at(key, deadline);
    }
    cx.db.set_string(key, value, expiry, SET);
    match expiry {
        Expiry::Never => cx.db.log_as([b"SET", key.bytes, value.bytes]),
        Expiry::Keep => cx.db.log_as([b"SET", key.bytes, value.bytes, b"KEEPTTL"]),
        Expiry::At(deadline) => {
            cx.db.announce(key, Event::EXPIRE);
            let mut digits = itoa::Buffer::new();
            cx.db.log_as([
                b"SET",
                key.bytes,
                value.bytes,
                b"PXAT",
                digits.format(deadline.0).as_bytes(),
            ]);
        }
    }
}

fn setnx(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let is_new = cx.db.entry(key).is_none();
    if is_new {
        store(cx, key, args.payload()?, Expiry::Never);
    }
    cx.reply.flag(is_new);
    Ok(())
}

fn setex(cx: &mut Context<'_>, args: &mut Args<'_>, unit: Unit) -> Result {
    let (key, deadline) = (args.key()?, unit.deadline(args.bytes()?, cx.db.now())?);
    store(cx, key, args.payload()?, Expiry::At(deadline));
    cx.reply.ok();
    Ok(())
}

fn getset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    reply_string(cx.reply, cx.db.string(key)?);
    store(cx, key, args.payload()?, Expiry::Never);
    Ok(())
}

fn getdel(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    reply_string(cx.reply, cx.db.string(key)?);
    if cx.db.delete(key, Free::Now) {
        cx.db.log_as([b"DEL", key.bytes]);
    }
    Ok(())
}

fn getex(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, mut lifetime) = (args.key()?, None);
    while !args.at_end() {
        lifetime = Some(Lifetime::parse(args, "PERSIST", lifetime)?);
    }
    let string = cx.db.string(key)?;
    reply_string(cx.reply, string);
    match lifetime.filter(|_| string.is_some()) {
        Some(Lifetime::Timed(unit, text)) => {
            cx.db.expire_at(key, unit.deadline(text, cx.db.now())?)
        }
        Some(Lifetime::Word) if cx.db.persist(key) => cx.db.log_as([b"PERSIST", key.bytes]),
        _ => {}
    }
    Ok(())
}

fn mget(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.array(args.len());
    for keys in args.keys(args.len())?.chunks_mut(PREFETCH_GROUP) {
        cx.db.prefetch(keys);
        for key in keys {
            match cx.db.entry(*key).map(|entry| entry.value()) {
                Some(Value::String(string)) => reply_string(cx.reply, Some(string)),
                _ => cx.reply.null(),
            }
        }
    }
    Ok(())
}

/// Splits the arguments of MSET into its keys and their values.
fn pairs<'a>(args: &mut Args<'a>) -> Result<(Vec<Key<'a>>, Vec<Payload<'a>>)> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::Arity);
    }
    (0..args.len() / 2).map(|_| Ok((args.key()?, args.payload()?))).collect()
}

fn store_all(cx: &mut Context<'_>, keys: &mut [Key<'_>], values: &[Payload<'_>]) {
    for (keys, values) in keys.chunks_mut(PREFETCH_GROUP).zip(values.chunks(PREFETCH_GROUP)) {
        cx.db.prefetch(keys);
        keys.iter()
            .zip(values)
            .for_each(|(key, value)| cx.db.set_string(*key, *value, Expiry::Never, SET));
    }
}

fn mset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (mut keys, values) = pairs(args)?;
    store_all(cx, &mut keys, &values);
    cx.reply.ok();
    Ok(())
}

fn msetnx(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (mut keys, values) = pairs(args)?;
    let all_new = keys.iter().all(|key| cx.db.entry(*key).is_none());
    if all_new {
        store_all(cx, &mut keys, &values);
    }
    cx.reply.flag(all_new);
    Ok(())
}
