//! What every native function needs: checked arguments, errors in Lua's words, and bounds.

use std::fmt::Display;

use crate::vm::{Frame, Native, Raised, Returns, Slot, Value};

/// Leaves most of a thread's 2 MiB to Lua's own bounded recursions and the commands a script calls.
const NATIVE_STACK_LIMIT: usize = 768 * 1024;

/// The longest string that LuaJIT can hold.
const LONGEST_STRING: usize = 0x7fff_ff00;

/// Lua's own message when its allocator refuses.
pub(crate) const OUT_OF_MEMORY: &str = "not enough memory";

pub(crate) type NativeResult = Result<Returns, Raised>;

pub(crate) const NO_VALUE: NativeResult = Ok(Returns::Values(0));
pub(crate) const ONE_VALUE: NativeResult = Ok(Returns::Values(1));

/// A function's name and the position of one of its arguments, for error messages.
#[derive(Clone, Copy)]
pub(crate) struct Argument(pub(crate) &'static str, pub(crate) usize);

impl Value<'_> {
    pub(crate) fn type_name(self) -> &'static str {
        match self {
            Value::Absent => "no value",
            Value::Nil => "nil",
            Value::Boolean(_) => "boolean",
            Value::Number(_) => "number",
            Value::String(_) => "string",
            Value::Table => "table",
            Value::Function => "function",
            Value::Thread => "thread",
            Value::Null => "userdata",
        }
    }

    pub(crate) fn is_nil(self) -> bool {
        matches!(self, Value::Absent | Value::Nil)
    }
}

/// Truncates as C does on x86, where all that is out of range becomes the lowest integer.
pub(crate) fn truncate(number: f64) -> i64 {
    if number < -(i64::MIN as f64) { number as i64 } else { i64::MIN }
}

impl<'a> Frame<'a> {
    /// An error that is just this string.
    pub(crate) fn bare_error(&mut self, message: &str) -> Raised {
        self.push_string(message);
        Raised
    }

    /// An error that begins with the caller's position.
    pub(crate) fn error(&mut self, message: impl Display) -> Raised {
        let position = self.push_caller_position();
        let position = String::from_utf8_lossy(self.string(position).unwrap_or_default());
        let message = format!("{position}{message}");
        self.bare_error(&message)
    }

    pub(crate) fn bad_argument(&mut self, argument: Argument, reason: impl Display) -> Raised {
        let Argument(function, position) = argument;
        self.error(format_args!("bad argument #{position} to '{function}' ({reason})"))
    }

    pub(crate) fn wrong_type(&mut self, argument: Argument, expected: &str) -> Raised {
        let found = self.argument(argument.1).type_name();
        self.bad_argument(argument, format_args!("{expected} expected, got {found}"))
    }

    pub(crate) fn string_argument(&mut self, argument: Argument) -> Result<&'a [u8], Raised> {
        match self.argument_as_string(argument.1) {
            Value::String(bytes) => Ok(bytes),
            _ => Err(self.wrong_type(argument, "string")),
        }
    }

    pub(crate) fn number_argument(&mut self, argument: Argument) -> Result<f64, Raised> {
        let number = match self.argument(argument.1) {
            Value::Number(number) => Some(number),
            Value::String(_) => self.number(Slot::argument(argument.1)),
            _ => None,
        };
        number.ok_or_else(|| self.wrong_type(argument, "number"))
    }

    pub(crate) fn integer_argument(&mut self, argument: Argument) -> Result<i64, Raised> {
        self.number_argument(argument).map(truncate)
    }

    pub(crate) fn optional_integer(&mut self, argument: Argument) -> Result<Option<i64>, Raised> {
        if self.argument(argument.1).is_nil() {
            return Ok(None);
        }
        self.integer_argument(argument).map(Some)
    }

    pub(crate) fn string(&self, slot: Slot) -> Option<&[u8]> {
        match self.value(slot) {
            Value::String(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub(crate) fn push_field(&mut self, table: Slot, name: &str) -> Slot {
        self.push_string(name);
        self.get(table)
    }

    pub(crate) fn push_library(&mut self, functions: &[(&str, Native)]) -> Slot {
        let library = self.push_table(0, functions.len());
        for &(name, function) in functions {
            self.push_function(function);
            self.set_field(library, name);
        }
        library
    }

    pub(crate) fn set_string_field(&mut self, table: Slot, name: &str, value: impl AsRef<[u8]>) {
        self.push_string(name);
        self.push_string(value);
        self.set(table);
    }

    /// LuaJIT bounds only its own stack, so whatever recurses on the native one asks here first.
    pub(crate) fn check_depth(&mut self) -> Result<(), Raised> {
        if self.native_stack_used() > NATIVE_STACK_LIMIT {
            return Err(self.bare_error("C stack overflow"));
        }
        Ok(())
    }

    /// Holds output that is built outside Lua's heap to the same limit as the heap.
    pub(crate) fn check_room(&mut self, bytes: usize) -> Result<(), Raised> {
        if bytes > self.memory().room().min(LONGEST_STRING) {
            return Err(self.bare_error(OUT_OF_MEMORY));
        }
        Ok(())
    }
}
