//! The global functions.

use super::forward::Parameter::Integer;
use super::forward::forward;
use super::{give_number, give_string};
use crate::c_string::before_nul;
use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::numeral;
use crate::vm::{Frame, Native, Raised, Returns, Slot, Value};

pub(super) const FUNCTIONS: &[(&str, Native)] = &[
    ("assert", assert),
    ("collectgarbage", collect_garbage),
    ("error", |frame| forward(frame, &[(2, Integer)])),
    ("select", select),
    ("tonumber", to_number),
    ("tostring", to_string),
    ("unpack", |frame| forward(frame, &[(2, Integer), (3, Integer)])),
];

fn assert(frame: &mut Frame<'_>) -> NativeResult {
    if frame.any_argument(Argument("assert", 1))?.is_true() {
        return Ok(Returns::Arguments);
    }
    let message = frame.optional_string(Argument("assert", 2))?.unwrap_or(b"assertion failed!");
    Err(frame.error_in_bytes(before_nul(message)))
}

fn collect_garbage(frame: &mut Frame<'_>) -> NativeResult {
    if frame.argument(1) == Value::String(b"isrunning") {
        return Err(frame.bad_argument(Argument("collectgarbage", 1), "invalid option 'isrunning'"));
    }
    // Its settings last only as long as the script.
    frame.state().settings_changed = true;
    forward(frame, &[(2, Integer)])
}

fn select(frame: &mut Frame<'_>) -> NativeResult {
    match frame.argument(1) {
        Value::String([b'#', ..]) => Ok(Returns::AsCaptured),
        _ => forward(frame, &[(1, Integer)]),
    }
}

fn to_number(frame: &mut Frame<'_>) -> NativeResult {
    let number = match frame.optional_integer(Argument("tonumber", 2))?.map(|base| base as i32) {
        None | Some(10) => frame.any_argument(Argument("tonumber", 1))?.to_number(),
        Some(base) => in_base(frame, base)?,
    };
    match number {
        Some(number) => give_number(frame, number),
        None => {
            frame.push_nil();
            ONE_VALUE
        }
    }
}

fn in_base(frame: &mut Frame<'_>, base: i32) -> Result<Option<f64>, Raised> {
    let text = frame.string_argument(Argument("tonumber", 1))?;
    match base {
        2..=36 => Ok(numeral::parse_in_base(text, base.unsigned_abs())),
        _ => Err(frame.bad_argument(Argument("tonumber", 2), "base out of range")),
    }
}

fn to_string(frame: &mut Frame<'_>) -> NativeResult {
    let slot = Slot::argument(1);
    match frame.any_argument(Argument("tostring", 1))? {
        Value::Number(number) if number.is_nan() && number.is_sign_negative() => {
            give_string(frame, "-nan")
        }
        Value::Number(_) | Value::String(_) => {
            frame.push_copy(slot);
            frame.convert_number_on_top();
            ONE_VALUE
        }
        Value::Absent | Value::Nil => give_string(frame, "nil"),
        Value::Boolean(value) => give_string(frame, if value { "true" } else { "false" }),
        Value::Null => give_string(frame, "userdata: (nil)"),
        Value::Table if frame.push_metafield(slot, c"__tostring") => {
            frame.check_depth()?;
            frame.push_copy(slot);
            frame.call_for_value(1);
            ONE_VALUE
        }
        other => give_string(frame, format!("{}: {:#x}", other.type_name(), frame.address(slot))),
    }
}
