//! `cmsgpack`: MessagePack without its binary and extension types.

use crate::native::{Argument, NativeResult, ONE_VALUE, truncate};
use crate::vm::{Frame, Raised, Returns, Slot, Value};
use crate::watchdog::watch_native_loop;

/// A table nested deeper is packed as nil, which also ends a cycle.
const DEEPEST_TABLE: usize = 16;
const MOST_RESULTS: usize = 8000;

const NIL: u8 = 0xc0;
const FALSE: u8 = 0xc2;
const TRUE: u8 = 0xc3;
const FLOAT_32: u8 = 0xca;
const FLOAT_64: u8 = 0xcb;
/// The first of four markers, for 1, 2, 4 and 8 bytes.
const UNSIGNED: u8 = 0xcc;
const SIGNED: u8 = 0xd0;
/// The first of three markers, for a length in 1, 2 and 4 bytes.
const STRING: u8 = 0xd9;
/// The first of two markers, for a length in 2 and 4 bytes.
const ARRAY: u8 = 0xdc;
const MAP: u8 = 0xde;
/// Markers that hold the length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xa0;

pub(crate) fn push_library(frame: &mut Frame<'_>) -> Slot {
    let library = frame.push_library(&[
        ("pack", pack),
        ("unpack", |frame| unpack(frame, "unpack", 0, 0)),
        ("unpack_one", |frame| {
            let offset = frame.optional_integer(Argument("unpack_one", 2))?;
            unpack(frame, "unpack_one", 1, offset.unwrap_or(0))
        }),
        ("unpack_limit", |frame| {
            let limit = frame.integer_argument(Argument("unpack_limit", 2))?;
            let offset = frame.optional_integer(Argument("unpack_limit", 3))?;
            unpack(frame, "unpack_limit", limit, offset.unwrap_or(0))
        }),
    ]);
    frame.set_string_field(library, "_NAME", "cmsgpack");
    frame.set_string_field(library, "_VERSION", "lua-cmsgpack 0.4.0");
    library
}

fn pack(frame: &mut Frame<'_>) -> NativeResult {
    if frame.argument_count() == 0 {
        return Err(frame.bad_argument(Argument("pack", 0), "MessagePack pack needs input."));
    }
    let mut packer = Packer(Vec::new());
    for position in 1..=frame.argument_count() {
        packer.value(frame, Slot::argument(position), 0)?;
    }
    frame.push_string(packer.0);
    ONE_VALUE
}

struct Packer(Vec<u8>);

impl Packer {
    fn value(&mut self, frame: &mut Frame<'_>, slot: Slot, depth: usize) -> Result<(), Raised> {
        match frame.value(slot) {
            Value::Boolean(value) => self.0.push(if value { TRUE } else { FALSE }),
            Value::Number(number) => self.number(number),
            Value::String(bytes) => self.string(bytes),
            Value::Table if depth < DEEPEST_TABLE => self.table(frame, slot, depth + 1)?,
            _ => self.0.push(NIL),
        }
        watch_native_loop(frame)?;
        frame.check_room(self.0.len())
    }

    /// A marker, then the low `width` bytes of `bits`.
    fn marked(&mut self, marker: u8, bits: u64, width: usize) {
        self.0.push(marker);
        self.0.extend_from_slice(&bits.to_be_bytes()[8 - width..]);
    }

    fn number(&mut self, number: f64) {
        let (integer, single) = (truncate(number), number as f32);
        if integer as f64 == number {
            self.integer(integer);
        } else if f64::from(single) == number {
            self.marked(FLOAT_32, single.to_bits().into(), 4);
        } else {
            self.marked(FLOAT_64, number.to_bits(), 8);
        }
    }

    fn integer(&mut self, integer: i64) {
        let (family, significant_bits) = match integer {
            -32..=127 => return self.0.push(integer as u8),
            128.. => (UNSIGNED, 64 - integer.leading_zeros()),
            _ => (SIGNED, 65 - integer.leading_ones()),
        };
        let width = significant_bits.div_ceil(8).next_power_of_two();
        self.marked(family + width.ilog2() as u8, integer.cast_unsigned(), width as usize);
    }

    fn string(&mut self, bytes: &[u8]) {
        match bytes.len() as u64 {
            length @ ..32 => self.0.push(SHORT_STRING | length as u8),
            length @ ..0x100 => self.marked(STRING, length, 1),
            length @ ..0x1_0000 => self.marked(STRING + 1, length, 2),
            length => self.marked(STRING + 2, length, 4),
        }
        self.0.extend_from_slice(bytes);
    }

    fn collection_header(&mut self, short: u8, long: u8, length: usize) {
        match length as u64 {
            length @ ..16 => self.0.push(short | length as u8),
            length @ ..0x1_0000 => self.marked(long, length, 2),
            length => self.marked(long + 1, length, 4),
        }
    }

    /// A table is an array if its keys are exactly 1 to n.
    fn table(&mut self, frame: &mut Frame<'_>, table: Slot, depth: usize) -> Result<(), Raised> {
        let count = frame.count_entries(table);
        if frame.list_length(table) < count {
            self.collection_header(SHORT_MAP, MAP, count);
            return frame.for_each_entry(table, |frame, key, value| {
                self.value(frame, key, depth)?;
                self.value(frame, value, depth)
            });
        }
        self.collection_header(SHORT_ARRAY, ARRAY, count);
        for index in 1..=count {
            let element = frame.push_element(table, index);
            self.value(frame, element, depth)?;
            frame.pop(1);
        }
        Ok(())
    }
}

/// With a limit or an offset, the first result is where to go on from, or -1 at the end.
fn unpack(frame: &mut Frame<'_>, name: &'static str, limit: i64, offset: i64) -> NativeResult {
    let input = frame.string_argument(Argument(name, 1))?;
    let length = input.len();
    let (Ok(limit), Ok(start)) = (usize::try_from(limit), usize::try_from(offset)) else {
        return Err(frame.error(format_args!(
            "Invalid request to unpack with offset of {offset} and limit of {length}."
        )));
    };
    let Some(rest) = input.get(start..) else {
        return Err(
            frame.error(format_args!("Start offset {start} greater than input length {length}."))
        );
    };
    let whole = limit == 0 && start == 0;
    let mut unpacker = Unpacker(rest);
    let values = frame.push_table(1, 0);
    let mut count = 0;
    while !unpacker.0.is_empty() && (whole || count < limit) {
        if count == MOST_RESULTS {
            return Err(frame.error(
                "stack overflow (too many return values at once; \
                 use unpack_one or unpack_limit instead.)",
            ));
        }
        count += 1;
        unpacker.value(frame)?;
        frame.set_element(values, count);
    }
    let left = unpacker.0.len();
    frame.push_number(if left == 0 { -1.0 } else { (length - left) as f64 });
    for index in 1..=count {
        frame.push_element(values, index);
    }
    Ok(Returns::Values(if whole { count } else { count + 1 }))
}

struct Unpacker<'a>(&'a [u8]);

impl<'a> Unpacker<'a> {
    fn take(&mut self, frame: &mut Frame<'_>, length: usize) -> Result<&'a [u8], Raised> {
        self.0.split_off(..length).ok_or_else(|| frame.error("Missing bytes in input."))
    }

    fn unsigned(&mut self, frame: &mut Frame<'_>, width: usize) -> Result<u64, Raised> {
        Ok(self.take(frame, width)?.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }

    fn value(&mut self, frame: &mut Frame<'_>) -> Result<(), Raised> {
        let marker = self.take(frame, 1)?[0];
        match marker {
            NIL => frame.push_nil(),
            FALSE | TRUE => frame.push_boolean(marker == TRUE),
            SHORT_MAP..SHORT_ARRAY => self.map(frame, (marker - SHORT_MAP).into())?,
            SHORT_ARRAY..SHORT_STRING => self.array(frame, (marker - SHORT_ARRAY).into())?,
            SHORT_STRING..NIL => self.string(frame, (marker - SHORT_STRING).into())?,
            STRING..ARRAY => {
                let length = self.unsigned(frame, 1 << (marker - STRING))?;
                self.string(frame, length as usize)?;
            }
            ARRAY..MAP => {
                let length = self.unsigned(frame, 2 << (marker - ARRAY))?;
                self.array(frame, length as usize)?;
            }
            MAP..0xe0 => {
                let length = self.unsigned(frame, 2 << (marker - MAP))?;
                self.map(frame, length as usize)?;
            }
            _ => {
                let number = self.number(frame, marker)?;
                frame.push_number(number);
            }
        }
        Ok(())
    }

    fn number(&mut self, frame: &mut Frame<'_>, marker: u8) -> Result<f64, Raised> {
        Ok(match marker {
            ..SHORT_MAP | 0xe0.. => marker.cast_signed().into(),
            FLOAT_32 => f32::from_bits(self.unsigned(frame, 4)? as u32).into(),
            FLOAT_64 => f64::from_bits(self.unsigned(frame, 8)?),
            // As in Redis, an unsigned number from 2^63 up wraps around.
            UNSIGNED..SIGNED => {
                self.unsigned(frame, 1 << (marker - UNSIGNED))?.cast_signed() as f64
            }
            SIGNED..0xd4 => {
                let width = 1 << (marker - SIGNED);
                let spare_bits = 64 - 8 * width;
                ((self.unsigned(frame, width)? << spare_bits).cast_signed() >> spare_bits) as f64
            }
            _ => return Err(frame.error("Bad data format in input.")),
        })
    }

    fn string(&mut self, frame: &mut Frame<'_>, length: usize) -> Result<(), Raised> {
        let bytes = self.take(frame, length)?;
        frame.push_string(bytes);
        Ok(())
    }

    /// How much of a stated length to reserve before the elements have been seen.
    fn reserved(length: usize) -> usize {
        length.min(64)
    }

    fn array(&mut self, frame: &mut Frame<'_>, length: usize) -> Result<(), Raised> {
        frame.check_depth()?;
        let array = frame.push_table(Self::reserved(length), 0);
        for index in 1..=length {
            self.value(frame)?;
            frame.set_element(array, index);
        }
        Ok(())
    }

    fn map(&mut self, frame: &mut Frame<'_>, length: usize) -> Result<(), Raised> {
        frame.check_depth()?;
        let map = frame.push_table(0, Self::reserved(length));
        for _ in 0..length {
            self.value(frame)?;
            self.value(frame)?;
            frame.set(map);
        }
        Ok(())
    }
}
