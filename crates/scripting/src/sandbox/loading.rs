//! Turns source into functions. Bytecode is never loaded.

use std::ffi::{CStr, CString};

use crate::c_string::before_nul;
use crate::dialect::{self, MalformedNumber, helpers};
use crate::error::lossy;
use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Raised, Returns, Slot, Value};
use crate::watchdog::{check_alive, watchdog};

/// Pushes the function that Lua 5.1 `source` compiles to, or else its syntax error.
pub(super) fn compile(frame: &mut Frame<'_>, source: &[u8], name: &CStr) -> Result<(), Raised> {
    let adapted = dialect::adapt(source).map_err(|MalformedNumber { line, text }| {
        let chunk = name.to_string_lossy();
        let (chunk, text) = (chunk.trim_start_matches(['@', '=']), lossy(text));
        frame.bare_error(&format!("{chunk}:{line}: malformed number near '{text}'"))
    })?;
    // This finds the errors, in the words of the source as it was written.
    frame.compile(&adapted, name)?;
    if let Some(rewritten) = helpers::rewrite(&adapted) {
        match frame.compile(&rewritten, name) {
            Ok(()) => {
                helpers::HELPERS.into_iter().for_each(|helper| frame.push_function(helper));
                frame.call_for_value(helpers::HELPERS.len());
                frame.pop_second();
            }
            // A function at the limit on its variables has no room for the helpers.
            Err(Raised) => frame.pop(1),
        }
    }
    frame.check_room(0)
}

pub(super) fn load_string(frame: &mut Frame<'_>) -> NativeResult {
    frame.check_depth()?;
    let source = frame.string_argument(Argument("loadstring", 1))?;
    let name = frame.optional_string(Argument("loadstring", 2))?.unwrap_or(source);
    let outcome = compile(frame, source, &chunk_name(name));
    function_or_error(frame, outcome)
}

pub(super) fn load(frame: &mut Frame<'_>) -> NativeResult {
    frame.check_depth()?;
    let name = frame.optional_string(Argument("load", 2))?.unwrap_or(b"=(load)");
    let reader = frame.typed_argument(Argument("load", 1), Value::Function)?;
    let source = read_source(frame, reader);
    let outcome = source.and_then(|source| compile(frame, &source, &chunk_name(name)));
    check_alive(frame)?;
    function_or_error(frame, outcome)
}

fn chunk_name(name: &[u8]) -> CString {
    CString::new(before_nul(name)).unwrap_or_default()
}

fn function_or_error(frame: &mut Frame<'_>, outcome: Result<(), Raised>) -> NativeResult {
    if outcome.is_ok() {
        return ONE_VALUE;
    }
    let error = frame.top();
    frame.push_nil();
    frame.push_copy(error);
    Ok(Returns::Values(2))
}

/// The pieces wait in the heap, where they are counted, since the reader may call `load` in turn.
fn read_source(frame: &mut Frame<'_>, reader: Slot) -> Result<Vec<u8>, Raised> {
    let pieces = frame.push_table(0, 0);
    let mut count = 0;
    // Lua 5.1 looks at the first piece before it reads, and so asks again if there is none.
    while push_piece(frame, reader)? || count == 0 {
        count += 1;
        frame.set_element(pieces, count);
    }
    let mut source = Vec::new();
    for index in 1..=count {
        let piece = frame.push_element(pieces, index);
        frame.check_room(source.len() + frame.string(piece).map_or(0, <[u8]>::len))?;
        source.extend_from_slice(frame.string(piece).unwrap_or_default());
        frame.pop(1);
    }
    Ok(source)
}

/// Pushes the reader's next string or nil, and says whether that holds any text.
fn push_piece(frame: &mut Frame<'_>, reader: Slot) -> Result<bool, Raised> {
    watchdog(frame)?;
    let before = frame.pushed();
    frame.push_copy(reader);
    frame.try_call(0, None)?;
    frame.push_nil();
    frame.pop(frame.pushed() - before - 1);
    frame.convert_number_on_top();
    match frame.value(frame.top()) {
        Value::Nil => Ok(false),
        Value::String(text) => Ok(!text.is_empty()),
        _ => Err(frame.error("reader function must return a string")),
    }
}
