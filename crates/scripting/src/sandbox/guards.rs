//! Stand-ins for `pcall` and `xpcall` that cannot swallow a kill or overflow the native stack.

use crate::native::{Argument, NativeResult};
use crate::vm::{Frame, Native, Raised, Returns, Slot, Value};
use crate::watchdog::check_alive;

pub(super) const GUARDS: [(&str, Native); 2] =
    [("pcall", protected_call), ("xpcall", handled_call)];

/// Calls the first of `count` arguments with the rest. It leaves `true` and the results, or else
/// the slot of the error.
fn attempt(frame: &mut Frame<'_>, count: usize) -> Result<Option<Slot>, Raised> {
    frame.check_depth()?;
    frame.push_boolean(true);
    frame.push_arguments(count);
    // A native function that overdrew the memory limit must fail here, where that is caught.
    let outcome = frame.try_call(count - 1, None).and_then(|()| frame.check_room(0));
    check_alive(frame)?;
    Ok(outcome.err().map(|Raised| frame.top()))
}

/// As in Redis, an error table is caught as its message.
fn protected_call(frame: &mut Frame<'_>) -> NativeResult {
    let Some(mut error) = attempt(frame, frame.argument_count().max(1))? else {
        return Ok(Returns::Values(frame.pushed()));
    };
    if frame.value(error) == Value::Table {
        let message = frame.push_field(error, "err");
        if matches!(frame.value(message), Value::String(_) | Value::Number(_)) {
            error = message;
        }
    }
    frame.push_boolean(false);
    frame.push_copy(error);
    Ok(Returns::Values(2))
}

/// The handler runs after the stack has unwound: before that, the watchdog could not stop it.
fn handled_call(frame: &mut Frame<'_>) -> NativeResult {
    frame.any_argument(Argument("xpcall", 2))?;
    let Some(error) = attempt(frame, 1)? else {
        return Ok(Returns::Values(frame.pushed()));
    };
    frame.push_boolean(false);
    let before = frame.pushed();
    frame.push_copy(Slot::argument(2));
    frame.push_copy(error);
    if frame.try_call(1, None).is_err() {
        check_alive(frame)?;
        frame.pop(1);
        frame.push_string("error in error handling");
    }
    frame.push_nil();
    frame.pop(frame.pushed() - before - 1);
    Ok(Returns::Values(2))
}
