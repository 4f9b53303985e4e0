//! `string.format`.

use super::give_string;
use crate::c_string::before_nul;
use crate::native::{Argument, NativeResult, truncate};
use crate::printf::Layout;
use crate::vm::{Frame, Raised};

const FLAGS: &[u8] = b"-+ #0";

/// Without a precision, a string of this length is copied whole. A shorter one ends at a NUL.
const LONG_STRING: usize = 100;

/// How much of a string `%q` escapes between two checks of its room.
const PIECE: usize = 4096;

pub(super) fn format(frame: &mut Frame<'_>) -> NativeResult {
    let mut rest = frame.string_argument(Argument("format", 1))?;
    let mut output = Vec::with_capacity(rest.len() + 32);
    let mut position = 1;
    loop {
        output.extend_from_slice(take_while(&mut rest, |byte| byte != b'%'));
        match rest {
            [] => return give_string(frame, output),
            [_, b'%', after @ ..] => {
                output.push(b'%');
                rest = after;
            }
            [_, after @ ..] => {
                (rest, position) = (after, position + 1);
                convert(frame, &mut rest, Argument("format", position), &mut output)?;
                frame.check_room(output.len())?;
            }
        }
    }
}

fn take_while<'a>(text: &mut &'a [u8], belongs: impl Fn(u8) -> bool) -> &'a [u8] {
    let taken;
    (taken, *text) = text.split_at(text.iter().take_while(|&&byte| belongs(byte)).count());
    taken
}

/// Reads one conversion from `rest`, and writes the argument by it.
fn convert(
    frame: &mut Frame<'_>,
    rest: &mut &[u8],
    argument: Argument,
    output: &mut Vec<u8>,
) -> Result<(), Raised> {
    if argument.1 > frame.argument_count() {
        return Err(frame.bad_argument(argument, "no value"));
    }
    let layout = read_layout(rest).map_err(|fault| frame.error(fault))?;
    match rest.split_off_first().copied().unwrap_or(0) {
        b'd' | b'i' => layout.signed(output, frame.integer_argument(argument)?),
        letter @ (b'o' | b'u' | b'x' | b'X') => {
            layout.unsigned(output, letter, to_unsigned(frame.number_argument(argument)?));
        }
        letter @ (b'e' | b'E' | b'f' | b'g' | b'G') => {
            layout.float(output, letter, frame.number_argument(argument)?);
        }
        b'c' => {
            let (start, byte) = (output.len(), to_byte(frame.number_argument(argument)?));
            Layout { precision: None, ..layout }.text(output, &[byte]);
            output.truncate(start + before_nul(&output[start..]).len());
        }
        b's' => {
            let text = frame.string_argument(argument)?;
            let is_whole = layout.precision.is_none() && text.len() >= LONG_STRING;
            layout.text(output, if is_whole { text } else { before_nul(text) });
        }
        b'q' => quote(frame, argument, output)?,
        other => {
            let message = [b"invalid option '%", before_nul(&[other]), b"' to 'format'"].concat();
            return Err(frame.error_in_bytes(&message));
        }
    }
    Ok(())
}

fn read_layout<'a>(rest: &mut &'a [u8]) -> Result<Layout<'a>, &'static str> {
    let flags = take_while(rest, |byte| FLAGS.contains(&byte));
    if flags.len() > FLAGS.len() {
        return Err("invalid format (repeated flags)");
    }
    let width = read_count(rest)?;
    let Some(after_point) = rest.strip_prefix(b".") else {
        return Ok(Layout { flags, width, precision: None });
    };
    *rest = after_point;
    Ok(Layout { flags, width, precision: Some(read_count(rest)?) })
}

fn read_count(rest: &mut &[u8]) -> Result<usize, &'static str> {
    match take_while(rest, |byte| byte.is_ascii_digit()) {
        [_, _, _, ..] => Err("invalid format (width or precision too long)"),
        digits => Ok(digits.iter().fold(0, |count, digit| count * 10 + usize::from(digit - b'0'))),
    }
}

/// As C converts on x86: a negative number wraps around, and one beyond 64 bits is zero.
fn to_unsigned(number: f64) -> u64 {
    const HIGH_BIT: u64 = 1 << 63;
    if number >= HIGH_BIT as f64 {
        truncate(number - HIGH_BIT as f64).cast_unsigned() ^ HIGH_BIT
    } else {
        truncate(number).cast_unsigned()
    }
}

/// As C converts on x86, by way of 32 bits.
fn to_byte(number: f64) -> u8 {
    i32::try_from(truncate(number)).map_or(0, |integer| integer as u8)
}

fn quote(frame: &mut Frame<'_>, argument: Argument, output: &mut Vec<u8>) -> Result<(), Raised> {
    output.push(b'"');
    for piece in frame.string_argument(argument)?.chunks(PIECE) {
        frame.check_room(output.len() + piece.len())?;
        for &byte in piece {
            match byte {
                b'"' | b'\\' | b'\n' => output.extend_from_slice(&[b'\\', byte]),
                b'\r' => output.extend_from_slice(b"\\r"),
                0 => output.extend_from_slice(b"\\000"),
                _ => output.push(byte),
            }
        }
    }
    output.push(b'"');
    Ok(())
}
