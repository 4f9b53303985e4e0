//! `string`.

use super::forward::Parameter::{Integer, Pattern, Position};
use super::forward::forward;
use super::{MOST_VALUES, format, give_number, give_string, pattern};
use crate::native::{Argument, NativeResult};
use crate::vm::{Frame, Native, Returns, Value};

pub(super) const FUNCTIONS: &[(&str, Native)] = &[
    ("byte", bytes),
    ("char", characters),
    ("find", find),
    ("format", format::format),
    ("gmatch", |frame| forward(frame, &[(2, Pattern)])),
    ("gsub", |frame| {
        frame.check_depth()?;
        forward(frame, &[(2, Pattern), (4, Integer)])
    }),
    ("len", |frame| {
        let text = frame.string_argument(Argument("len", 1))?;
        give_number(frame, text.len() as f64)
    }),
    ("match", |frame| forward(frame, &[(2, Pattern), (3, Position)])),
    ("rep", repeat),
    ("sub", substring),
];

/// Counts from 1. A negative position counts from the end, and 0 is before the start.
fn resolve(text: &[u8], position: i64) -> usize {
    let position = if position < 0 { position + text.len() as i64 + 1 } else { position };
    usize::try_from(position).unwrap_or(0)
}

fn slice(text: &[u8], first: usize, last: usize) -> &[u8] {
    text.get(first.saturating_sub(1)..last.min(text.len())).unwrap_or_default()
}

fn substring(frame: &mut Frame<'_>) -> NativeResult {
    let text = frame.string_argument(Argument("sub", 1))?;
    let first = frame.integer_argument(Argument("sub", 2))?;
    let last = frame.optional_integer(Argument("sub", 3))?.unwrap_or(-1);
    give_string(frame, slice(text, resolve(text, first), resolve(text, last)))
}

fn bytes(frame: &mut Frame<'_>) -> NativeResult {
    let text = frame.string_argument(Argument("byte", 1))?;
    let first = resolve(text, frame.optional_integer(Argument("byte", 2))?.unwrap_or(1));
    let last = frame.optional_integer(Argument("byte", 3))?.map_or(first, |it| resolve(text, it));
    let bytes = slice(text, first, last);
    if frame.argument_count() + bytes.len() > MOST_VALUES {
        return Err(frame.error("stack overflow (string slice too long)"));
    }
    bytes.iter().for_each(|&byte| frame.push_number(byte.into()));
    Ok(Returns::Values(bytes.len()))
}

fn characters(frame: &mut Frame<'_>) -> NativeResult {
    let mut text = Vec::with_capacity(frame.argument_count());
    for position in 1..=frame.argument_count() {
        let argument = Argument("char", position);
        let code = u8::try_from(frame.integer_argument(argument)? as i32);
        text.push(code.map_err(|_| frame.bad_argument(argument, "invalid value"))?);
    }
    give_string(frame, text)
}

fn repeat(frame: &mut Frame<'_>) -> NativeResult {
    let text = frame.string_argument(Argument("rep", 1))?;
    let count = usize::try_from(frame.integer_argument(Argument("rep", 2))? as i32).unwrap_or(0);
    frame.check_room(text.len().saturating_mul(count))?;
    give_string(frame, text.repeat(count))
}

fn find(frame: &mut Frame<'_>) -> NativeResult {
    match frame.argument(2) {
        _ if frame.argument(4).is_true() => forward(frame, &[(3, Position)]),
        Value::String(sought) if pattern::is_text_with_nul(sought) => {
            let text = frame.string_argument(Argument("find", 1))?;
            let start = resolve(text, frame.optional_integer(Argument("find", 3))?.unwrap_or(1));
            frame.push_arguments(2);
            frame.push_number(start.min(text.len() + 1) as f64);
            frame.push_boolean(true);
            Ok(Returns::AsCapturedOnPushed)
        }
        _ => forward(frame, &[(2, Pattern), (3, Position)]),
    }
}
