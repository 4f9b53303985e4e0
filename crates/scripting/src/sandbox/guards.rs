//! Stand-ins for the standard functions that could swallow a kill, overflow the native stack,
//! load bytecode, or leave the collector changed.

use std::ffi::{CStr, CString};

use crate::dialect::{self, MalformedNumber};
use crate::error::lossy;
use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::run::check_alive;
use crate::vm::{Frame, Native, Raised, Returns, Slot, Value};

/// The last three each take a function and return its guarded form.
pub(super) const GUARDS: [(&str, Native); 6] = [
    ("pcall", protected_call),
    ("xpcall", handled_call),
    ("loadstring", load_string),
    ("bounded", |frame| wrap(frame, bounded)),
    ("supervised", |frame| wrap(frame, supervised)),
    ("undone", |frame| wrap(frame, undone)),
];

fn wrap(frame: &mut Frame<'_>, guard: Native) -> NativeResult {
    frame.push_closure(guard, Slot::argument(1));
    ONE_VALUE
}

/// Guards a C function that can call back into Lua.
fn bounded(frame: &mut Frame<'_>) -> NativeResult {
    frame.check_depth()?;
    Ok(Returns::AsCaptured)
}

/// Guards `collectgarbage`, whose settings last only as long as the script.
fn undone(frame: &mut Frame<'_>) -> NativeResult {
    frame.state().settings_changed = true;
    Ok(Returns::AsCaptured)
}

/// Guards a function that is not plain C, such as one that resumes a coroutine.
fn supervised(frame: &mut Frame<'_>) -> NativeResult {
    frame.check_depth()?;
    frame.push_copy(Slot::CAPTURED);
    push_arguments(frame, frame.argument_count());
    frame.call(frame.argument_count());
    check_alive(frame)?;
    Ok(Returns::Values(frame.pushed()))
}

fn push_arguments(frame: &mut Frame<'_>, count: usize) {
    (1..=count).for_each(|position| frame.push_copy(Slot::argument(position)));
}

/// Calls the first of `count` arguments with the rest. It leaves `true` and the results, or else
/// the slot of the error.
fn attempt(frame: &mut Frame<'_>, count: usize) -> Result<Option<Slot>, Raised> {
    frame.check_depth()?;
    frame.push_boolean(true);
    push_arguments(frame, count);
    let outcome = frame.try_call(count - 1, None);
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
    if frame.argument_count() < 2 {
        return Err(frame.bad_argument(Argument("xpcall", 2), "value expected"));
    }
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

fn load_string(frame: &mut Frame<'_>) -> NativeResult {
    frame.check_depth()?;
    let source = frame.string_argument(Argument("loadstring", 1))?;
    let name = match frame.argument_as_string(2) {
        Value::String(name) => name,
        _ => source,
    };
    let name: Vec<u8> = name.iter().copied().take_while(|&byte| byte != 0).collect();
    frame.push_nil();
    match compile(frame, source, &CString::new(name).unwrap_or_default()) {
        Ok(()) => ONE_VALUE,
        Err(Raised) => Ok(Returns::Values(2)),
    }
}

/// Pushes the function that Lua 5.1 `source` compiles to, or else its syntax error.
pub(super) fn compile(frame: &mut Frame<'_>, source: &[u8], name: &CStr) -> Result<(), Raised> {
    match dialect::adapt(source) {
        Ok(adapted) => frame.compile(&adapted, name),
        Err(MalformedNumber { line, text }) => {
            let chunk = name.to_string_lossy();
            let (chunk, text) = (chunk.trim_start_matches(['@', '=']), lossy(text));
            Err(frame.bare_error(&format!("{chunk}:{line}: malformed number near '{text}'")))
        }
    }
}
