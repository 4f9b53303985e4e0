//! Strings as packed integers of any width.

mod field;

use ochre_protocol::number::parse_i64;

use self::field::{Field, IntegerType, Overflow};
use super::bitmap::{SETBIT, parse_offset};
use super::prelude::*;
use super::substring::{grow, max_length};
use crate::declaration::KeyUse;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "bitmap", categories: categories![BITMAP], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("bitfield", -2, flags![WRITE | DENYOOM], bitfield)
        .keys(&[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE | VARIABLE_FLAGS])])
        .find_keys_with(key_of_bitfield)
        .doc(
            "3.2.0",
            "key [GET encoding offset|SET encoding offset value|INCRBY encoding offset increment|OVERFLOW WRAP|SAT|FAIL ...]",
            "Reads, sets and increments integers of any width within a string.",
        ),
    Command::new("bitfield_ro", -2, flags![READONLY | FAST], bitfield_ro)
        .keys(&[KeySpec::at(1, key_flags![RO | ACCESS])])
        .doc("6.0.0", "key [GET encoding offset ...]", "Reads integers of any width within a string."),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Get,
    Set(i64),
    Increment(i64),
}

struct Operation {
    field: Field,
    action: Action,
    overflow: Overflow,
}

impl Operation {
    /// The reply, and the value to store. `None` if the value overflows and may not.
    fn evaluate(&self, old: i64) -> Option<(i64, i64)> {
        let fit = |value| self.field.kind.fit(value, self.overflow);
        match self.action {
            Action::Get => Some((old, old)),
            Action::Set(value) => fit(self.field.kind.interpret(value)).map(|new| (old, new)),
            Action::Increment(amount) => {
                fit(i128::from(old) + i128::from(amount)).map(|new| (new, new))
            }
        }
    }
}

fn parse_operations(args: &mut Args<'_>, max_length: usize) -> Result<Vec<Operation>> {
    let (mut operations, mut overflow) = (Vec::new(), Overflow::Wrap);
    while !args.at_end() {
        let (field, action) = if args.len() > 2 && args.keyword("GET") {
            (parse_field(args, max_length)?, Action::Get)
        } else if args.len() > 3 && args.keyword("SET") {
            (parse_field(args, max_length)?, Action::Set(args.int()?))
        } else if args.len() > 3 && args.keyword("INCRBY") {
            (parse_field(args, max_length)?, Action::Increment(args.int()?))
        } else if args.option("OVERFLOW") {
            overflow = args
                .choice(&[
                    ("WRAP", Overflow::Wrap),
                    ("SAT", Overflow::Saturate),
                    ("FAIL", Overflow::Fail),
                ])
                .ok_or(Error::Message("Invalid OVERFLOW type specified"))?;
            continue;
        } else {
            return Err(Error::Syntax);
        };
        operations.push(Operation { field, action, overflow });
    }
    Ok(operations)
}

fn parse_field(args: &mut Args<'_>, max_length: usize) -> Result<Field> {
    let kind = match args.bytes()? {
        [sign @ (b'i' | b'u'), width @ ..] => {
            parse_i64(width).and_then(|width| IntegerType::new(*sign == b'i', width))
        }
        _ => None,
    };
    let kind = kind.ok_or(Error::Message(
        "Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
    ))?;
    let offset = match args.bytes()? {
        [b'#', index @ ..] => parse_offset(index, kind.width(), max_length)?,
        bits => parse_offset(bits, 1, max_length)?,
    };
    Ok(Field { kind, offset })
}

/// The length that the string needs, or `None` if nothing is written.
fn written_length(operations: &[Operation]) -> Option<usize> {
    let writes = operations.iter().filter(|operation| operation.action != Action::Get);
    writes.map(|operation| operation.field.span().end).max()
}

/// BITFIELD needs the right to write only if it does more than GET.
fn key_of_bitfield(args: RawArgs<'_>, keys: &mut Vec<KeyUse>) {
    let operations = parse_operations(&mut Args::new(args, 2, None), usize::MAX);
    let only_reads = operations.is_ok_and(|operations| written_length(&operations).is_none());
    let flags = if only_reads { key_flags![RO | ACCESS] } else { key_flags![RW | ACCESS | UPDATE] };
    keys.push(KeyUse { index: 1, flags });
}

fn bitfield(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, operations) = (args.key()?, parse_operations(args, max_length(cx))?);
    let Some(length) = written_length(&operations) else { return read(cx, key, &operations) };
    let mut string = cx.db.edit_string(key, SETBIT)?;
    if length > string.bytes().len() {
        grow(&mut string, length)?;
    }
    cx.reply.array(operations.len());
    for operation in operations {
        let old = operation.field.read(string.bytes());
        let Some((reply, new)) = operation.evaluate(old) else {
            cx.reply.null();
            continue;
        };
        if new != old {
            operation.field.write(string.make_mut(), new);
        }
        cx.reply.integer(reply);
    }
    Ok(())
}

fn bitfield_ro(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, operations) = (args.key()?, parse_operations(args, max_length(cx))?);
    if written_length(&operations).is_some() {
        return Err(Error::Message("BITFIELD_RO only supports the GET subcommand"));
    }
    read(cx, key, &operations)
}

fn read(cx: &mut Context<'_>, key: Key<'_>, operations: &[Operation]) -> Result {
    let bytes = cx.db.string(key)?.map_or(&[][..], |string| string.bytes());
    cx.reply.array(operations.len());
    operations.iter().for_each(|operation| cx.reply.integer(operation.field.read(bytes)));
    Ok(())
}
