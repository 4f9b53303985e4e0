//! What every native function needs: checked arguments, errors in Lua's words, and bounds.

use std::fmt::Display;

use crate::numeral;
use crate::vm::{CalledAs, Frame, Native, Raised, Returns, Slot, Value};

/// Leaves most of a thread's 2 MiB to Lua's own bounded recursions and the commands a script calls.
const NATIVE_STACK_LIMIT: usize = 768 * 1024;

pub(crate) type NativeResult = Result<Returns, Raised>;

pub(crate) const NO_VALUE: NativeResult = Ok(Returns::Values(0));
pub(crate) const ONE_VALUE: NativeResult = Ok(Returns::Values(1));

/// A function's name and the position of one of its arguments, for error messages. As in Lua, they
/// use the name under which the function was called, if that is known.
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

    /// A number, or a string that spells one.
    pub(crate) fn to_number(self) -> Option<f64> {
        match self {
            Value::Number(number) => Some(number),
            Value::String(text) => numeral::parse(text),
            _ => None,
        }
    }

    pub(crate) fn is_true(self) -> bool {
        !self.is_nil() && self != Value::Boolean(false)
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
        self.error_in_bytes(message.to_string().as_bytes())
    }

    pub(crate) fn error_in_bytes(&mut self, message: &[u8]) -> Raised {
        let position = self.push_caller_position();
        let message = [self.string(position).unwrap_or_default(), message].concat();
        self.push_string(message);
        Raised
    }

    pub(crate) fn bad_argument(&mut self, argument: Argument, reason: impl Display) -> Raised {
        let Argument(function, position) = argument;
        let called_as = self.called_as();
        let (function, position) = match &called_as {
            CalledAs::Method(name) if position == 1 => {
                let name = name.to_string_lossy();
                return self.error(format_args!("calling '{name}' on bad self ({reason})"));
            }
            CalledAs::Method(name) => (name.to_string_lossy(), position.saturating_sub(1)),
            CalledAs::Function(name) => (name.to_string_lossy(), position),
            CalledAs::Unnamed => ("?".into(), position),
            CalledAs::Unknown => (function.into(), position),
        };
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
        self.argument(argument.1).to_number().ok_or_else(|| self.wrong_type(argument, "number"))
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

    pub(crate) fn optional_string(
        &mut self,
        argument: Argument,
    ) -> Result<Option<&'a [u8]>, Raised> {
        if self.argument(argument.1).is_nil() {
            return Ok(None);
        }
        self.string_argument(argument).map(Some)
    }

    /// An argument that may be anything, but must be given.
    pub(crate) fn any_argument(&mut self, argument: Argument) -> Result<Value<'a>, Raised> {
        match self.argument(argument.1) {
            Value::Absent => Err(self.bad_argument(argument, "value expected")),
            value => Ok(value),
        }
    }

    /// A table or a function, as `expected` says.
    pub(crate) fn typed_argument(
        &mut self,
        argument: Argument,
        expected: Value<'_>,
    ) -> Result<Slot, Raised> {
        if self.argument(argument.1) != expected {
            return Err(self.wrong_type(argument, expected.type_name()));
        }
        Ok(Slot::argument(argument.1))
    }

    pub(crate) fn push_arguments(&mut self, count: usize) {
        (1..=count).for_each(|position| self.push_copy(Slot::argument(position)));
    }

    pub(crate) fn number(&self, slot: Slot) -> Option<f64> {
        self.value(slot).to_number()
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
}
