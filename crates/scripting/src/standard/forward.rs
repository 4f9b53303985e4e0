//! Runs one of LuaJIT's C functions on arguments that mean to it what the given ones mean to 5.1.

use super::pattern;
use crate::native::{NativeResult, truncate};
use crate::vm::{Frame, Returns, Slot, Value};

/// A parameter that the two read differently. LuaJIT takes any integer beyond 32 bits as the lowest.
#[derive(Clone, Copy)]
pub(super) enum Parameter {
    /// Lua 5.1 keeps its low 32 bits.
    Integer,
    /// A place in a string, for which Lua 5.1 has 64 bits.
    Position,
    Pattern,
}

impl Parameter {
    #[inline]
    fn is_read_alike(self, value: Value<'_>) -> bool {
        match (self, value) {
            (Self::Integer | Self::Position, Value::Number(number)) => {
                number.abs() <= f64::from(i32::MAX)
            }
            (Self::Integer | Self::Position, Value::String(_)) => false,
            (Self::Pattern, Value::String(text)) => !pattern::may_name_graphic_class(text),
            _ => true,
        }
    }

    fn push_equivalent(self, frame: &mut Frame<'_>, value: Value<'_>) {
        match (self, value, value.to_number().map(truncate)) {
            (Self::Pattern, Value::String(text), _) => {
                frame.push_string(pattern::without_graphic_class(text));
            }
            (Self::Integer, _, Some(integer)) => frame.push_number((integer as i32).into()),
            (_, _, Some(position)) => {
                frame.push_number(position.clamp(i32::MIN.into(), i32::MAX.into()) as f64);
            }
            // LuaJIT may see a number in it, and must refuse it as 5.1 does.
            (_, _, None) => frame.push_string("no number"),
        }
    }
}

/// `parameters` gives the position of each that needs care.
#[inline]
pub(super) fn forward(frame: &mut Frame<'_>, parameters: &[(usize, Parameter)]) -> NativeResult {
    if parameters.iter().all(|&(position, kind)| kind.is_read_alike(frame.argument(position))) {
        return Ok(Returns::AsCaptured);
    }
    for position in 1..=frame.argument_count() {
        let value = frame.argument(position);
        match parameters.iter().find(|&&(at, kind)| at == position && !kind.is_read_alike(value)) {
            Some((_, kind)) => kind.push_equivalent(frame, value),
            None => frame.push_copy(Slot::argument(position)),
        }
    }
    Ok(Returns::AsCapturedOnPushed)
}
