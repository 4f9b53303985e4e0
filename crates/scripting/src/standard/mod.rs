//! The functions of Lua 5.1's standard library that LuaJIT answers differently.
//!
//! Each captures LuaJIT's function of the same name. Some replace it, and others only put its
//! arguments right and then run it. `tests/differential/lua/` compares them all with Redis's.

mod base;
mod coroutine;
mod format;
mod forward;
mod math;
mod pattern;
mod random;
mod string;
mod table;

use crate::native::{NO_VALUE, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Native, Slot};

/// Puts them into the table of globals that is its argument.
pub(crate) fn correct(frame: &mut Frame<'_>) -> NativeResult {
    let globals = Slot::argument(1);
    replace(frame, globals, base::FUNCTIONS);
    for (name, functions) in [
        ("coroutine", coroutine::FUNCTIONS),
        ("math", math::FUNCTIONS),
        ("string", string::FUNCTIONS),
        ("table", table::FUNCTIONS),
    ] {
        let library = frame.push_field(globals, name);
        replace(frame, library, functions);
    }
    let coroutines = frame.push_field(globals, "coroutine");
    frame.push_closure(coroutine::wrap, coroutines);
    frame.set_field(coroutines, "wrap");
    NO_VALUE
}

fn replace(frame: &mut Frame<'_>, library: Slot, functions: &[(&str, Native)]) {
    for &(name, function) in functions {
        let original = frame.push_field(library, name);
        frame.push_closure(function, original);
        frame.set_field(library, name);
        frame.pop(1);
    }
}

/// Lua 5.1 has room for this many arguments and results in one call of a library function.
const MOST_VALUES: usize = 8000;

fn give_number(frame: &mut Frame<'_>, number: f64) -> NativeResult {
    frame.push_number(number);
    ONE_VALUE
}

fn give_string(frame: &mut Frame<'_>, text: impl AsRef<[u8]>) -> NativeResult {
    frame.push_string(text);
    ONE_VALUE
}
