//! `struct`: numbers and strings to and from the layout that a format string describes.

use crate::c_string::before_nul;
use crate::native::{Argument, NativeResult, ONE_VALUE, truncate};
use crate::vm::{Frame, Raised, Returns, Slot};

const WIDEST_INTEGER: usize = 32;
const NATURAL_ALIGNMENT: usize = 8;

pub(crate) fn push_library(frame: &mut Frame<'_>) -> Slot {
    frame.push_library(&[("pack", pack), ("unpack", unpack), ("size", size)])
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Double,
    Padding,
    /// A size of zero stands for the string's length, or the number unpacked before it.
    Characters,
    ZeroTerminated,
}

struct Field {
    kind: Kind,
    size: usize,
    /// Bytes to skip before it, for alignment.
    gap: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum ByteOrder {
    Little,
    Big,
}

struct Format<'a> {
    function: &'static str,
    rest: &'a [u8],
    order: ByteOrder,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn new(frame: &mut Frame<'a>, function: &'static str) -> Result<Self, Raised> {
        let text = frame.string_argument(Argument(function, 1))?;
        let rest = before_nul(text);
        Ok(Self { function, rest, order: ByteOrder::Little, alignment: 1 })
    }

    /// The next field, which would begin at `offset` but for alignment.
    fn next(&mut self, frame: &mut Frame<'_>, offset: usize) -> Result<Option<Field>, Raised> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            let (kind, size) = match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size(frame)?),
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Double, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Characters, self.count(frame)?.unwrap_or(1)),
                b's' => (Kind::ZeroTerminated, 0),
                _ => {
                    self.apply_setting(frame, option)?;
                    continue;
                }
            };
            let mask = if kind == Kind::Characters { 0 } else { size.clamp(1, self.alignment) - 1 };
            return Ok(Some(Field { kind, size, gap: (mask + 1 - (offset & mask)) & mask }));
        }
        Ok(None)
    }

    fn apply_setting(&mut self, frame: &mut Frame<'_>, option: u8) -> Result<(), Raised> {
        match option {
            b' ' => {}
            b'<' => self.order = ByteOrder::Little,
            b'>' => self.order = ByteOrder::Big,
            b'!' => match self.count(frame)?.unwrap_or(NATURAL_ALIGNMENT) {
                alignment if alignment.is_power_of_two() => self.alignment = alignment,
                other => return Err(frame.error(format!("alignment {other} is not a power of 2"))),
            },
            _ => {
                let reason = format!("invalid format option '{}'", char::from(option));
                return Err(frame.bad_argument(Argument(self.function, 1), reason));
            }
        }
        Ok(())
    }

    fn integer_size(&mut self, frame: &mut Frame<'_>) -> Result<usize, Raised> {
        match self.count(frame)?.unwrap_or(4) {
            size @ ..=WIDEST_INTEGER => Ok(size),
            size => Err(frame.error(format_args!(
                "integral size {size} is larger than limit of {WIDEST_INTEGER}"
            ))),
        }
    }

    fn count(&mut self, frame: &mut Frame<'_>) -> Result<Option<usize>, Raised> {
        let mut count = None;
        while let [digit @ b'0'..=b'9', rest @ ..] = self.rest {
            let longer = count.unwrap_or(0u64) * 10 + u64::from(digit - b'0');
            if longer > i32::MAX as u64 {
                return Err(frame.error("integral size overflow"));
            }
            (count, self.rest) = (Some(longer), rest);
        }
        Ok(count.map(|count| count as usize))
    }

    /// Writes `bits` as `size` bytes, cut or filled with zeroes.
    fn write(&self, output: &mut Vec<u8>, bits: u64, size: usize) {
        let start = output.len();
        output.extend_from_slice(&bits.to_le_bytes());
        output.resize(start + size, 0);
        if self.order == ByteOrder::Big {
            output[start..].reverse();
        }
    }

    /// Reads the low 64 bits.
    fn read(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        match self.order {
            ByteOrder::Big => bytes.iter().fold(0, append),
            ByteOrder::Little => bytes.iter().rfold(0, append),
        }
    }
}

fn pack(frame: &mut Frame<'_>) -> NativeResult {
    let mut format = Format::new(frame, "pack")?;
    let mut output = Vec::new();
    let mut position = 1;
    while let Some(Field { kind, size, gap }) = format.next(frame, output.len())? {
        output.resize(output.len() + gap, 0);
        position += usize::from(kind != Kind::Padding);
        let argument = Argument("pack", position);
        match kind {
            Kind::Padding => output.push(0),
            Kind::Characters | Kind::ZeroTerminated => {
                let text = frame.string_argument(argument)?;
                let Some(text) = (if size == 0 { Some(text) } else { text.get(..size) }) else {
                    return Err(
                        frame.bad_argument(Argument("pack", position + 1), "string too short")
                    );
                };
                output.extend_from_slice(text);
                output.extend((kind == Kind::ZeroTerminated).then_some(0));
            }
            _ => format.write(&mut output, bits_of(frame.number_argument(argument)?, kind), size),
        }
        frame.check_room(output.len())?;
    }
    frame.push_string(output);
    ONE_VALUE
}

fn bits_of(number: f64, kind: Kind) -> u64 {
    match kind {
        Kind::Float => (number as f32).to_bits().into(),
        Kind::Double => number.to_bits(),
        _ if number < 0.0 => truncate(number).cast_unsigned(),
        _ => number as u64,
    }
}

fn number_of(bits: u64, kind: Kind, size: usize) -> f64 {
    match kind {
        Kind::Float => f32::from_bits(bits as u32).into(),
        Kind::Double => f64::from_bits(bits),
        Kind::Signed => {
            let spare_bits = 64 - 8 * size.clamp(1, 8);
            ((bits << spare_bits).cast_signed() >> spare_bits) as f64
        }
        _ => bits as f64,
    }
}

/// The last result is the position after what was read.
fn unpack(frame: &mut Frame<'_>) -> NativeResult {
    let mut format = Format::new(frame, "unpack")?;
    let data = frame.string_argument(Argument("unpack", 2))?;
    let mut offset = match frame.optional_integer(Argument("unpack", 3))?.unwrap_or(1) {
        0 => return Err(frame.bad_argument(Argument("unpack", 3), "offset must be 1 or greater")),
        position => usize::try_from(position).map_or(usize::MAX, |position| position - 1),
    };
    while let Some(Field { kind, size, gap }) = format.next(frame, offset)? {
        offset = offset.saturating_add(gap);
        let size = if kind == Kind::Characters && size == 0 { pop_size(frame)? } else { size };
        let Some(bytes) = data.get(offset..offset.saturating_add(size)) else {
            return Err(frame.bad_argument(Argument("unpack", 2), "data string too short"));
        };
        offset += size;
        match kind {
            Kind::Padding => {}
            Kind::Characters => frame.push_string(bytes),
            Kind::ZeroTerminated => {
                let Some(length) = data[offset..].iter().position(|&byte| byte == 0) else {
                    return Err(frame.error("unfinished string in data"));
                };
                frame.push_string(&data[offset..offset + length]);
                offset += length + 1;
            }
            _ => frame.push_number(number_of(format.read(bytes), kind, size)),
        }
    }
    frame.push_number(offset as f64 + 1.0);
    Ok(Returns::Values(frame.pushed()))
}

fn pop_size(frame: &mut Frame<'_>) -> Result<usize, Raised> {
    let previous = if frame.pushed() > 0 { frame.number(frame.top()) } else { None };
    let size = previous.ok_or_else(|| frame.error("format 'c0' needs a previous size"))?;
    frame.pop(1);
    Ok(usize::try_from(truncate(size)).unwrap_or(usize::MAX))
}

fn size(frame: &mut Frame<'_>) -> NativeResult {
    let mut format = Format::new(frame, "size")?;
    let mut total = 0;
    while let Some(Field { kind, size, gap }) = format.next(frame, total)? {
        let option = match (kind, size) {
            (Kind::ZeroTerminated, _) => "s",
            (Kind::Characters, 0) => "c0",
            _ => {
                total = total.saturating_add(gap + size);
                continue;
            }
        };
        let reason = format!("option '{option}' has no fixed size");
        return Err(frame.bad_argument(Argument("size", 1), reason));
    }
    frame.push_number(total as f64);
    ONE_VALUE
}
