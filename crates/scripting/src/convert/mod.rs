//! Replies as Lua values, and Lua values as replies.

mod to_lua;
mod to_reply;

pub(crate) use self::to_lua::push_reply;
pub(crate) use self::to_reply::write_value;
use crate::c_string::before_nul;
use crate::error::Failure;
use crate::vm::{Frame, Slot, Value};

/// Marks an error table as a command's own reply.
const FROM_COMMAND: &str = "ignore_error_stats_update";

/// Pushes `{err = message}`, with `ERR` in front of a message that is a single word.
pub(crate) fn push_error_table(frame: &mut Frame<'_>, message: &[u8]) -> Slot {
    let table = frame.push_table(0, 2);
    let message = error_text(message);
    if message.contains(&b' ') {
        frame.set_string_field(table, "err", message);
    } else {
        frame.set_string_field(table, "err", [b"ERR ", message].concat());
    }
    table
}

pub(crate) fn read_error_table(frame: &mut Frame<'_>, table: Slot) -> Option<Failure> {
    let field = frame.push_field(table, "err");
    let message = frame.string(field).map(|message| error_text(message).to_vec());
    frame.pop(1);
    let message = message?;
    let field = frame.push_field(table, FROM_COMMAND);
    let from_command = frame.value(field) == Value::Boolean(true);
    frame.pop(1);
    Some(Failure { message, from_command })
}

/// In Redis an error is a C string.
fn error_text(text: &[u8]) -> &[u8] {
    let mut text = before_nul(text);
    while let [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    text
}
