//! Strings as arrays of bits.

mod bits;

use std::ops::RangeInclusive;

use ochre_dataset::Free;
use ochre_protocol::number::parse_i64;
use ochre_storage::{Entry, Object, Value};

use self::bits::Operator;
use super::prelude::*;
use super::substring::{Span, grow, max_length};

const READ: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "bitmap", categories: categories![BITMAP], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("setbit", 4, flags![WRITE | DENYOOM], setbit)
        .keys(&[KeySpec::at(1, key_flags![RW | ACCESS | UPDATE])])
        .doc("2.2.0", "key offset value", "Sets or clears a bit, and returns what it was."),
    Command::new("getbit", 3, flags![READONLY | FAST], getbit).keys(READ).doc(
        "2.2.0",
        "key offset",
        "Returns a bit.",
    ),
    Command::new("bitcount", -2, flags![READONLY], bitcount).keys(READ).doc(
        "2.6.0",
        "key [start [end [BYTE|BIT]]]",
        "Counts the bits that are set.",
    ),
    Command::new("bitpos", -3, flags![READONLY], bitpos).keys(READ).doc(
        "2.8.7",
        "key bit [start [end [BYTE|BIT]]]",
        "Finds the first set or clear bit.",
    ),
    Command::new("bitop", -4, flags![WRITE | DENYOOM], bitop)
        .keys(&[
            KeySpec::at(2, key_flags![OW | UPDATE]),
            KeySpec::all_from(3, key_flags![RO | ACCESS]),
        ])
        .doc(
            "2.6.0",
            "AND|OR|XOR|NOT destkey key [key ...]",
            "Combines strings bit by bit, and stores the result.",
        ),
];

pub(super) const SETBIT: Event = Event::string("setbit");

/// Reads a number of `unit`-bit steps, as a bit offset within a string of `max_length` bytes.
pub(super) fn parse_offset(text: &[u8], unit: u32, max_length: usize) -> Result<u64> {
    parse_i64(text)
        .and_then(|steps| u64::try_from(steps.checked_mul(unit.into())?).ok())
        .filter(|offset| offset / 8 < max_length as u64)
        .ok_or(Error::Message("bit offset is not an integer or out of range"))
}

fn setbit(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, bit) = (args.key()?, parse_offset(args.bytes()?, 1, max_length(cx))?);
    let on = args.int_or(0..=1, "bit is not an integer or out of range")? == 1;
    let mut string = cx.db.edit_string(key, SETBIT)?;
    let (was_on, length) = (bits::get(string.bytes(), bit), bits::byte_of(bit) + 1);
    if on != was_on || length > string.bytes().len() {
        bits::set(grow(&mut string, length)?, bit, on);
    }
    cx.reply.flag(was_on);
    Ok(())
}

fn getbit(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, bit) = (args.key()?, parse_offset(args.bytes()?, 1, max_length(cx))?);
    cx.reply.flag(cx.db.string(key)?.is_some_and(|string| bits::get(&string, bit)));
    Ok(())
}

/// `[start [end [BYTE|BIT]]]`
struct Window {
    start: i64,
    end: Option<i64>,
    /// The bits in one position.
    unit: u64,
}

impl Window {
    fn parse(args: &mut Args<'_>) -> Result<Self> {
        if args.len() > 3 {
            return Err(Error::Syntax);
        }
        let start = if args.at_end() { 0 } else { args.int()? };
        let end = args.next();
        let unit = args.choice(&[("BYTE", 8), ("BIT", 1)]).unwrap_or(8);
        args.finish()?;
        let end = end.map(|text| parse_i64(text).ok_or(Error::NotInteger)).transpose()?;
        Ok(Self { start, end, unit })
    }

    /// The bits of `bytes` that it selects, by one of [`Span`]'s rules.
    fn bits_of(
        &self,
        bytes: &[u8],
        clamp: fn(Span, u64) -> Option<RangeInclusive<u64>>,
    ) -> Option<RangeInclusive<u64>> {
        let span = Span { start: self.start, end: self.end.unwrap_or(-1) };
        let (first, last) = clamp(span, bytes.len() as u64 * 8 / self.unit)?.into_inner();
        Some(first * self.unit..=(last + 1) * self.unit - 1)
    }
}

fn bitcount(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, window) = (args.key()?, Window::parse(args)?);
    let bytes = cx.db.string(key)?.map_or(&[][..], |string| string.bytes());
    let range = window.bits_of(bytes, Span::clamp_if_ordered);
    cx.reply.integer(range.map_or(0, |range| bits::count(bytes, range)));
    Ok(())
}

fn bitpos(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let wanted = match args.int()? {
        bit @ 0..=1 => bit == 1,
        _ => return Err(Error::Message("The bit argument must be 1 or 0.")),
    };
    let window = Window::parse(args)?;
    // A missing key is all zeros, and so is what follows a string if the window has no end.
    let position = match cx.db.string(key)? {
        None => (!wanted).then_some(0),
        Some(string) => window.bits_of(&string, Span::clamp).and_then(|range| {
            let padding = (!wanted && window.end.is_none()).then_some(range.end() + 1);
            bits::position(&string, range, wanted).or(padding)
        }),
    };
    cx.reply.integer(position.map_or(-1, u64::cast_signed));
    Ok(())
}

fn bitop(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let operator =
        args.choice(&[("AND", Operator::And), ("OR", Operator::Or), ("XOR", Operator::Xor)]);
    if operator.is_none() && !args.keyword("NOT") {
        return Err(Error::Syntax);
    }
    let (destination, sources) = (args.key()?, args.keys(args.len())?);
    if operator.is_none() && sources.len() > 1 {
        return Err(Error::Message("BITOP NOT must be called with a single source key."));
    }
    let operands: Vec<_> =
        cx.db.entries(&sources).into_iter().map(operand).collect::<Result<_>>()?;
    let mut result =
        Vec::with_capacity(operands.iter().map(|bytes| bytes.len()).max().unwrap_or(0));
    result.extend_from_slice(operands[0]);
    match operator {
        Some(operator) => operands[1..].iter().for_each(|bytes| operator.apply(&mut result, bytes)),
        None => result.iter_mut().for_each(|byte| *byte = !*byte),
    }
    cx.reply.integer(result.len());
    if result.is_empty() {
        cx.db.delete(destination, Free::lazily_if(cx.config.lazyfree_lazy_server_del));
    } else {
        cx.db.store_object(destination, Object::String(result.into()), Event::string("set"));
    }
    Ok(())
}

fn operand(entry: Option<&Entry>) -> Result<&[u8]> {
    match entry.map(Entry::value) {
        None => Ok(b""),
        Some(Value::String(string)) => Ok(string.bytes()),
        Some(_) => Err(Error::WrongType),
    }
}
