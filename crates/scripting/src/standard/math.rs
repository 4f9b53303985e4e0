//! `math`.

use std::f64::consts::PI;

use super::{give_number, random};
use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Native, Slot};

const DEGREE: f64 = PI / 180.0;

pub(super) const FUNCTIONS: &[(&str, Native)] = &[
    ("atan2", |frame| binary(frame, "atan2", f64::atan2)),
    ("deg", |frame| unary(frame, "deg", |angle| angle / DEGREE)),
    ("fmod", |frame| binary(frame, "fmod", |a, b| a % b)),
    ("ldexp", scale),
    ("log", |frame| unary(frame, "log", f64::ln)),
    ("max", |frame| extreme(frame, "max", |number, best| number > best)),
    ("min", |frame| extreme(frame, "min", |number, best| number < best)),
    ("pow", |frame| binary(frame, "pow", f64::powf)),
    ("rad", |frame| unary(frame, "rad", |angle| angle * DEGREE)),
    ("random", random::random),
    ("randomseed", random::seed),
];

fn unary(frame: &mut Frame<'_>, name: &'static str, apply: fn(f64) -> f64) -> NativeResult {
    let operand = frame.number_argument(Argument(name, 1))?;
    give_number(frame, apply(operand))
}

/// Redis checks the second argument first.
fn binary(frame: &mut Frame<'_>, name: &'static str, apply: fn(f64, f64) -> f64) -> NativeResult {
    let second = frame.number_argument(Argument(name, 2))?;
    let first = frame.number_argument(Argument(name, 1))?;
    give_number(frame, apply(first, second))
}

fn scale(frame: &mut Frame<'_>) -> NativeResult {
    let exponent = frame.integer_argument(Argument("ldexp", 2))? as i32;
    let mantissa = frame.number_argument(Argument("ldexp", 1))?;
    frame.push_copy(Slot::CAPTURED);
    frame.push_number(mantissa);
    frame.push_number(exponent.into());
    frame.call_for_value(2);
    ONE_VALUE
}

/// Of equal numbers the first wins, and NaN wins only if it comes first.
fn extreme(frame: &mut Frame<'_>, name: &'static str, beats: fn(f64, f64) -> bool) -> NativeResult {
    let mut best = frame.number_argument(Argument(name, 1))?;
    for position in 2..=frame.argument_count() {
        let number = frame.number_argument(Argument(name, position))?;
        best = if beats(number, best) { number } else { best };
    }
    give_number(frame, best)
}
