//! `bit`: operations on 32-bit integers.

use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Raised, Slot, Value};

pub(crate) fn push_library(frame: &mut Frame<'_>) -> Slot {
    frame.push_library(&[
        ("tobit", |frame| unary(frame, "tobit", |bits| bits)),
        ("bnot", |frame| unary(frame, "bnot", |bits| !bits)),
        ("bswap", |frame| unary(frame, "bswap", u32::swap_bytes)),
        ("band", |frame| fold(frame, "band", |a, b| a & b)),
        ("bor", |frame| fold(frame, "bor", |a, b| a | b)),
        ("bxor", |frame| fold(frame, "bxor", |a, b| a ^ b)),
        ("lshift", |frame| shift(frame, "lshift", u32::wrapping_shl)),
        ("rshift", |frame| shift(frame, "rshift", u32::wrapping_shr)),
        ("arshift", |frame| shift(frame, "arshift", |a, n| (a as i32).wrapping_shr(n) as u32)),
        ("rol", |frame| shift(frame, "rol", u32::rotate_left)),
        ("ror", |frame| shift(frame, "ror", u32::rotate_right)),
        ("tohex", to_hex),
    ])
}

fn bits(frame: &mut Frame<'_>, argument: Argument) -> Result<u32, Raised> {
    // Adding 2^52 + 2^51 rounds the number, and leaves it modulo 2^32 in the low bits.
    const ALIGNER: f64 = (3u64 << 51) as f64;
    Ok((frame.number_argument(argument)? + ALIGNER).to_bits() as u32)
}

fn give(frame: &mut Frame<'_>, bits: u32) -> NativeResult {
    frame.push_number(bits.cast_signed().into());
    ONE_VALUE
}

fn unary(frame: &mut Frame<'_>, name: &'static str, apply: fn(u32) -> u32) -> NativeResult {
    let operand = bits(frame, Argument(name, 1))?;
    give(frame, apply(operand))
}

fn fold(frame: &mut Frame<'_>, name: &'static str, apply: fn(u32, u32) -> u32) -> NativeResult {
    let mut result = bits(frame, Argument(name, 1))?;
    for position in (2..=frame.argument_count()).rev() {
        result = apply(result, bits(frame, Argument(name, position))?);
    }
    give(frame, result)
}

fn shift(frame: &mut Frame<'_>, name: &'static str, apply: fn(u32, u32) -> u32) -> NativeResult {
    let operand = bits(frame, Argument(name, 1))?;
    let distance = bits(frame, Argument(name, 2))?;
    give(frame, apply(operand, distance))
}

/// The second argument is the number of digits, negative for upper case.
fn to_hex(frame: &mut Frame<'_>) -> NativeResult {
    const DIGITS: u32 = 8;
    let operand = bits(frame, Argument("tohex", 1))?;
    let width = match frame.argument(2) {
        Value::Absent => DIGITS,
        _ => bits(frame, Argument("tohex", 2))?,
    }
    .cast_signed();
    let hex = if width < 0 { format!("{operand:08X}") } else { format!("{operand:08x}") };
    frame.push_string(&hex[DIGITS.saturating_sub(width.unsigned_abs()) as usize..]);
    ONE_VALUE
}
