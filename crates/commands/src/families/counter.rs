//! Strings that hold numbers.

use ochre_dataset::Expiry;
use ochre_protocol::extended::Extended;
use ochre_protocol::number::parse_i64;
use ochre_storage::{Entry, Value};

use super::prelude::*;

const COUNTER: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE])];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "string", categories: categories![STRING], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("incr", 2, flags![WRITE | DENYOOM | FAST], |cx, args| add(cx, args.key()?, 1))
        .keys(COUNTER)
        .doc("1.0.0", "key", "Adds one to an integer."),
    Command::new("decr", 2, flags![WRITE | DENYOOM | FAST], |cx, args| add(cx, args.key()?, -1))
        .keys(COUNTER)
        .doc("1.0.0", "key", "Subtracts one from an integer."),
    Command::new("incrby", 3, flags![WRITE | DENYOOM | FAST], incrby).keys(COUNTER).doc(
        "1.0.0",
        "key increment",
        "Adds to an integer.",
    ),
    Command::new("decrby", 3, flags![WRITE | DENYOOM | FAST], decrby).keys(COUNTER).doc(
        "1.0.0",
        "key decrement",
        "Subtracts from an integer.",
    ),
    Command::new("incrbyfloat", 3, flags![WRITE | DENYOOM | FAST], incrbyfloat).keys(COUNTER).doc(
        "2.6.0",
        "key increment",
        "Adds to a floating-point number.",
    ),
];

/// The text of a counter. Storing its next value is what counts as a use of the key.
fn current<'a>(cx: &'a mut Context<'_>, key: Key<'_>) -> Result<&'a [u8]> {
    match cx.db.inspect(key).map(Entry::value) {
        None => Ok(b"0"),
        Some(Value::String(string)) => Ok(string.bytes()),
        Some(_) => Err(Error::WrongType),
    }
}

fn add(cx: &mut Context<'_>, key: Key<'_>, amount: i64) -> Result {
    let value = parse_i64(current(cx, key)?).ok_or(Error::NotInteger)?;
    let sum =
        value.checked_add(amount).ok_or(Error::Message("increment or decrement would overflow"))?;
    let mut digits = itoa::Buffer::new();
    cx.db.set_string(key, digits.format(sum).as_bytes(), Expiry::Keep, Event::string("incrby"));
    cx.reply.integer(sum);
    Ok(())
}

fn incrby(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    add(cx, args.key()?, args.int()?)
}

fn decrby(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let amount = args.int()?.checked_neg().ok_or(Error::Message("decrement would overflow"))?;
    add(cx, key, amount)
}

fn incrbyfloat(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let value = Extended::parse(current(cx, key)?).ok_or(Error::NotFloat)?;
    let amount = Extended::parse(args.bytes()?).ok_or(Error::NotFloat)?;
    let sum = value
        .checked_add(amount)
        .ok_or(Error::Message("increment would produce NaN or Infinity"))?;
    let text = sum.to_string();
    cx.db.set_string(key, text.as_bytes(), Expiry::Keep, Event::string("incrbyfloat"));
    // Whoever replays the log may round differently.
    cx.db.log_as([b"SET", key.bytes, text.as_bytes(), b"KEEPTTL"]);
    cx.reply.bulk(text);
    Ok(())
}
