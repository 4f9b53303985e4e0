//! Reading a hash: by field, whole, a page at a time, or at random.

use ochre_dataset::Dataset;
use ochre_protocol::Reply;
use ochre_storage::hash::{HashRef, Pair};
use ochre_storage::table::Cursor;

use crate::families::prelude::*;
use crate::families::scan::{ScanOptions, parse_cursor, reply_page};
use crate::families::set::draws::reply_draws;

const READ: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];
const MEASURE: &[KeySpec] = &[KeySpec::at(1, key_flags![RO])];
const ANY_ORDER: &[&str] = &["nondeterministic_output_order"];
const ANY_OUTPUT: &[&str] = &["nondeterministic_output"];

pub(super) const COMMANDS: &[Command] = &[
    Command::new("hget", 3, flags![READONLY | FAST], hget).keys(READ).member_at(2).doc(
        "2.0.0",
        "key field",
        "Returns a field's value.",
    ),
    Command::new("hmget", -3, flags![READONLY | FAST], hmget).keys(READ).member_at(2).doc(
        "2.0.0",
        "key field [field ...]",
        "Returns several values, with null for a missing field.",
    ),
    Command::new("hexists", 3, flags![READONLY | FAST], hexists).keys(MEASURE).member_at(2).doc(
        "2.0.0",
        "key field",
        "Tells whether a hash has a field.",
    ),
    Command::new("hstrlen", 3, flags![READONLY | FAST], hstrlen).keys(MEASURE).member_at(2).doc(
        "3.2.0",
        "key field",
        "Counts the bytes of a field's value.",
    ),
    Command::new("hlen", 2, flags![READONLY | FAST], hlen).keys(MEASURE).doc(
        "2.0.0",
        "key",
        "Counts a hash's fields.",
    ),
    Command::new("hgetall", 2, flags![READONLY], hgetall).keys(READ).tips(ANY_ORDER).doc(
        "2.0.0",
        "key",
        "Returns every field with its value.",
    ),
    Command::new("hkeys", 2, flags![READONLY], |cx, args| list_all(cx, args, |(field, _)| field))
        .keys(READ)
        .tips(ANY_ORDER)
        .doc("2.0.0", "key", "Returns every field, without values."),
    Command::new("hvals", 2, flags![READONLY], |cx, args| list_all(cx, args, |(_, value)| value))
        .keys(READ)
        .tips(ANY_ORDER)
        .doc("2.0.0", "key", "Returns every value, without fields."),
    Command::new("hscan", -3, flags![READONLY], hscan).keys(READ).tips(ANY_OUTPUT).doc(
        "2.8.0",
        "key cursor [MATCH pattern] [COUNT count] [NOVALUES]",
        "Walks a hash a page at a time.",
    ),
    Command::new("hrandfield", -2, flags![READONLY], hrandfield).keys(READ).tips(ANY_OUTPUT).doc(
        "6.2.0",
        "key [count [WITHVALUES]]",
        "Picks fields at random. With a negative count they may repeat.",
    ),
];

/// The value that the next two arguments, a key and a field, name.
fn value<'a>(db: &'a mut Dataset, args: &mut Args<'_>) -> Result<Option<&'a [u8]>> {
    let (key, field) = (args.key()?, args.bytes()?);
    Ok(db.hash(key)?.and_then(|hash| hash.get(field)))
}

fn hget(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.bulk_or_null(value(cx.db, args)?);
    Ok(())
}

fn hexists(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.flag(value(cx.db, args)?.is_some());
    Ok(())
}

fn hstrlen(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(value(cx.db, args)?.map_or(0, <[u8]>::len));
    Ok(())
}

fn hmget(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let hash = cx.db.hash(args.key()?)?;
    cx.reply.array(args.len());
    args.for_each(|field| cx.reply.bulk_or_null(hash.and_then(|hash| hash.get(field))));
    Ok(())
}

fn hlen(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.hash(args.key()?)?.map_or(0, HashRef::len));
    Ok(())
}

fn hgetall(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let hash = cx.db.hash(args.key()?)?;
    cx.reply.map(hash.map_or(0, HashRef::len));
    hash.into_iter().flat_map(HashRef::iter).for_each(|(field, value)| {
        cx.reply.bulk(field);
        cx.reply.bulk(value);
    });
    Ok(())
}

fn list_all(cx: &mut Context<'_>, args: &mut Args<'_>, half: impl Fn(Pair<'_>) -> &[u8]) -> Result {
    let hash = cx.db.hash(args.key()?)?;
    cx.reply.array(hash.map_or(0, HashRef::len));
    hash.into_iter().flat_map(HashRef::iter).for_each(|pair| cx.reply.bulk(half(pair)));
    Ok(())
}

/// How each field appears in an array.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Field,
    FieldThenValue,
    /// An array of the field and its value.
    Nested,
}

impl Layout {
    /// The elements that one field adds to the array.
    fn width(self) -> usize {
        if self == Self::FieldThenValue { 2 } else { 1 }
    }

    fn write(self, reply: &mut Reply, (field, value): Pair<'_>) {
        if self == Self::Nested {
            reply.array(2);
        }
        reply.bulk(field);
        if self != Self::Field {
            reply.bulk(value);
        }
    }
}

fn hscan(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, cursor) = (args.key()?, parse_cursor(args)?);
    let Some(hash) = cx.db.hash(key)? else {
        reply_page(cx.reply, |_| (Cursor::START, 0));
        return Ok(());
    };
    let mut layout = Layout::FieldThenValue;
    let options = ScanOptions::parse(args, |args| {
        Ok(args.keyword("NOVALUES").then(|| layout = Layout::Field).is_some())
    })?;
    reply_page(cx.reply, |page| {
        let mut len = 0;
        let next = hash.scan(cursor, options.count, |pair| {
            if options.matches(pair.0) {
                layout.write(page, pair);
                len += layout.width();
            }
        });
        (next, len)
    });
    Ok(())
}

fn hrandfield(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    if args.at_end() {
        cx.reply.bulk_or_null(cx.db.hash(key)?.and_then(HashRef::random).map(|(field, _)| field));
        return Ok(());
    }
    let signed = args.int_in(-i64::MAX..=i64::MAX)?;
    let layout = match args.keyword("WITHVALUES") {
        false => Layout::Field,
        true if cx.reply.is_resp3() => Layout::Nested,
        true => Layout::FieldThenValue,
    };
    args.finish()?;
    if layout != Layout::Field && signed.abs() > i64::MAX / 2 {
        return Err(Error::Message("value is out of range"));
    }
    let count = signed.unsigned_abs() as usize;
    match cx.db.hash(key)? {
        None => cx.reply.array(0),
        Some(hash) if signed < 0 => {
            cx.reply.array(count * layout.width());
            reply_draws(cx.reply, hash.draws(), count, |reply, pair| layout.write(reply, pair))?;
        }
        Some(hash) => {
            let sample = hash.sample(count);
            cx.reply.array(sample.len() * layout.width());
            sample.into_iter().for_each(|pair| layout.write(cx.reply, pair));
        }
    }
    Ok(())
}
