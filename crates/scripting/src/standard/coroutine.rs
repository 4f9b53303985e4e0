//! `coroutine`. None of it can swallow a kill, or overflow the native stack.

use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Native, OUT_OF_MEMORY, Raised, Returns, Slot, Value};
use crate::watchdog::check_alive;

pub(super) const FUNCTIONS: &[(&str, Native)] = &[("create", create), ("resume", resume)];

fn check_body(frame: &mut Frame<'_>, function: &'static str) -> Result<(), Raised> {
    if !frame.is_lua_function(Slot::argument(1)) {
        return Err(frame.bad_argument(Argument(function, 1), "Lua function expected"));
    }
    Ok(())
}

fn create(frame: &mut Frame<'_>) -> NativeResult {
    check_body(frame, "create")?;
    Ok(Returns::AsCaptured)
}

fn resume(frame: &mut Frame<'_>) -> NativeResult {
    if frame.argument(1) != Value::Thread {
        return Err(frame.bad_argument(Argument("resume", 1), "coroutine expected"));
    }
    if frame.is_waiting_coroutine(Slot::argument(1)) {
        frame.push_boolean(false);
        frame.push_string("cannot resume normal coroutine");
        return Ok(Returns::Values(2));
    }
    frame.check_depth()?;
    frame.push_copy(Slot::CAPTURED);
    frame.push_arguments(frame.argument_count());
    frame.call(frame.argument_count());
    check_alive(frame)?;
    Ok(Returns::Values(frame.pushed()))
}

/// It captures the library's table.
pub(super) fn wrap(frame: &mut Frame<'_>) -> NativeResult {
    check_body(frame, "wrap")?;
    let call = frame.push_table(2, 0);
    frame.push_field(Slot::CAPTURED, "resume");
    frame.set_element(call, 1);
    frame.push_field(Slot::CAPTURED, "create");
    frame.push_arguments(1);
    frame.call_for_value(1);
    frame.set_element(call, 2);
    frame.push_closure(resume_wrapped, call);
    ONE_VALUE
}

/// It captures a list of `resume` and the coroutine.
fn resume_wrapped(frame: &mut Frame<'_>) -> NativeResult {
    let succeeded = frame.push_element(Slot::CAPTURED, 1);
    frame.push_element(Slot::CAPTURED, 2);
    frame.push_arguments(frame.argument_count());
    frame.call(frame.argument_count() + 1);
    if frame.value(succeeded).is_true() {
        return Ok(Returns::Values(frame.pushed() - 1));
    }
    frame.convert_number_on_top();
    match frame.string(frame.top()).map(<[u8]>::to_vec) {
        Some(message) if message != OUT_OF_MEMORY.as_bytes() => Err(frame.error_in_bytes(&message)),
        _ => Err(Raised),
    }
}
