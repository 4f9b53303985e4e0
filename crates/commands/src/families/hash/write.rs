//! Setting, incrementing and deleting the fields of a hash.

use ochre_protocol::extended::Extended;
use ochre_protocol::number::parse_i64;
use ochre_storage::hash::Hash;

use crate::families::prelude::*;

const UPDATE: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | UPDATE])];
const READ_AND_UPDATE: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE])];
const PAIRS: &str = "key field value [field value ...]";

pub(super) const COMMANDS: &[Command] = &[
    Command::new("hset", -4, flags![WRITE | DENYOOM | FAST], hset).keys(UPDATE).member_at(2).doc(
        "2.0.0",
        PAIRS,
        "Stores fields, and counts those that are new.",
    ),
    Command::new("hmset", -4, flags![WRITE | DENYOOM | FAST], hmset).keys(UPDATE).member_at(2).doc(
        "2.0.0",
        PAIRS,
        "Like HSET, but replies OK.",
    ),
    Command::new("hsetnx", 4, flags![WRITE | DENYOOM | FAST], hsetnx)
        .keys(&[KeySpec::at(1, key_flags![RW | INSERT])])
        .member_at(2)
        .doc("2.0.0", "key field value", "Stores a field unless the hash has it."),
    Command::new("hincrby", 4, flags![WRITE | DENYOOM | FAST], hincrby)
        .keys(READ_AND_UPDATE)
        .member_at(2)
        .doc("2.0.0", "key field increment", "Adds an integer to a field, which starts at 0."),
    Command::new("hincrbyfloat", 4, flags![WRITE | DENYOOM | FAST], hincrbyfloat)
        .keys(READ_AND_UPDATE)
        .member_at(2)
        .doc(
            "2.6.0",
            "key field increment",
            "Adds a decimal number to a field, which starts at 0.",
        ),
    Command::new("hdel", -3, flags![WRITE | FAST], hdel)
        .keys(&[KeySpec::at(1, key_flags![RW | DELETE])])
        .member_at(2)
        .doc("2.0.0", "key field [field ...]", "Removes fields, and counts those that were there."),
];

const HSET: Event = Event::hash("hset");

/// Returns how many of the fields are new.
fn store_pairs(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result<usize> {
    let (key, limits) = (args.key()?, limits(cx.config).hash);
    if !args.len().is_multiple_of(2) {
        return Err(Error::Arity);
    }
    let mut edit = cx.db.edit_or_create::<Hash>(key, HSET)?;
    edit.count_changes(args.len() / 2);
    let hash = &mut *edit;
    hash.reserve(args.len() / 2, limits);
    let mut added = 0;
    while let (Some(field), Some(value)) = (args.next(), args.next()) {
        added += usize::from(hash.insert(field, value, limits));
    }
    Ok(added)
}

fn hset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let added = store_pairs(cx, args)?;
    cx.reply.integer(added);
    Ok(())
}

fn hmset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    store_pairs(cx, args)?;
    cx.reply.ok();
    Ok(())
}

fn hsetnx(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, field, value, limits) =
        (args.key()?, args.bytes()?, args.bytes()?, limits(cx.config).hash);
    let mut hash = cx.db.edit_or_create::<Hash>(key, HSET)?;
    cx.reply.flag(hash.get(field).is_none() && hash.insert(field, value, limits));
    Ok(())
}

fn hincrby(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, field, increment, limits) =
        (args.key()?, args.bytes()?, args.int()?, limits(cx.config).hash);
    let mut hash = cx.db.edit_or_create::<Hash>(key, Event::hash("hincrby"))?;
    let sum = hash
        .get(field)
        .map_or(Some(0), parse_i64)
        .ok_or(Error::Message("hash value is not an integer"))?
        .checked_add(increment)
        .ok_or(Error::Message("increment or decrement would overflow"))?;
    hash.insert(field, itoa::Buffer::new().format(sum).as_bytes(), limits);
    cx.reply.integer(sum);
    Ok(())
}

fn hincrbyfloat(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, field, limits) = (args.key()?, args.bytes()?, limits(cx.config).hash);
    let increment = Extended::parse(args.bytes()?).ok_or(Error::NotFloat)?;
    if !increment.is_finite() {
        return Err(Error::Message("value is NaN or Infinity"));
    }
    let mut hash = cx.db.edit_or_create::<Hash>(key, Event::hash("hincrbyfloat"))?;
    let sum = hash
        .get(field)
        .map_or(Some(Extended::ZERO), Extended::parse)
        .ok_or(Error::Message("hash value is not a float"))?
        .checked_add(increment)
        .ok_or(Error::Message("increment would produce NaN or Infinity"))?
        .to_string();
    hash.insert(field, sum.as_bytes(), limits);
    drop(hash);
    // Whatever replays the log may round differently.
    cx.db.log_as([b"HSET", key.bytes, field, sum.as_bytes()]);
    cx.reply.bulk(sum);
    Ok(())
}

fn hdel(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let mut removed = 0;
    if let Some(mut hash) = cx.db.edit::<Hash>(args.key()?, Event::hash("hdel"))? {
        removed = args.filter(|field| hash.remove(field)).count();
        hash.count_changes(removed);
    }
    cx.reply.integer(removed);
    Ok(())
}
