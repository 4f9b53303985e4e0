//! Finding out where a run failed, and putting its error into words.

use super::PRELUDE_NAME;
use crate::convert::read_error_table;
use crate::error::Failure;
use crate::native::{NativeResult, ONE_VALUE};
use crate::vm::{Frame, OUT_OF_MEMORY, Position, Slot, Value};

/// The handler of a whole run's errors. It notes the innermost line of the user's code.
pub(super) fn note_position(frame: &mut Frame<'_>) -> NativeResult {
    const LEVELS_SEARCHED: usize = 8;
    let mut positions = (1..=LEVELS_SEARCHED).filter_map(|level| frame.position(level));
    frame.failed_at().set(positions.find(|position| *position.chunk != *PRELUDE_NAME));
    frame.push_copy(Slot::argument(1));
    ONE_VALUE
}

/// What Redis appends to an error that a script did not catch.
pub(super) fn describe_position(frame: &Frame<'_>, script: &str) -> String {
    match frame.failed_at().take() {
        Some(Position { chunk, line }) => {
            format!(" script: {script}, on {}:{line}.", chunk.to_string_lossy())
        }
        None => format!(" script: {script}."),
    }
}

/// Puts the error on top of the stack into words.
pub(super) fn read_failure(frame: &mut Frame<'_>) -> Failure {
    let error = frame.top();
    match frame.value(error) {
        Value::String(message) => describe(message),
        Value::Number(number) => Failure::new(number.to_string()),
        Value::Boolean(value) => Failure::new(value.to_string()),
        Value::Table => read_error_table(frame, error).unwrap_or(Failure::new("unknown error")),
        other => Failure::new(other.type_name()),
    }
}

pub(super) fn describe(message: &[u8]) -> Failure {
    if message == OUT_OF_MEMORY.as_bytes() {
        return Failure::new(format!("{OUT_OF_MEMORY} within 'lua-memory-limit'"));
    }
    Failure::new(message)
}
