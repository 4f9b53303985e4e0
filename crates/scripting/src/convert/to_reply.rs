//! A script's result as a reply.

use ochre_protocol::{Protocol, Reply};

use super::read_error_table;
use crate::c_string::before_nul;
use crate::error::Failure;
use crate::native::truncate;
use crate::vm::{Frame, Raised, Slot, Value};
use crate::watchdog::watchdog;

const DEEPEST_TABLE: usize = 1000;

/// No Lua code runs while a reply is written, so the watchdog is called after this many elements.
const WATCHDOG_INTERVAL: usize = 10_000;

/// Writes the value, unless it is an error table, which is given back instead.
pub(crate) fn write_value(
    frame: &mut Frame<'_>,
    slot: Slot,
    reply: &mut Reply,
) -> Result<Option<Failure>, Raised> {
    let script_protocol = frame.state().protocol;
    Writer { start: reply.len(), reply, script_protocol, elements: 0 }.value(frame, slot, 0)
}

struct Writer<'a> {
    reply: &'a mut Reply,
    start: usize,
    script_protocol: Protocol,
    elements: usize,
}

impl Writer<'_> {
    fn value(
        &mut self,
        frame: &mut Frame<'_>,
        slot: Slot,
        depth: usize,
    ) -> Result<Option<Failure>, Raised> {
        match frame.value(slot) {
            Value::String(bytes) => self.reply.bulk(bytes),
            Value::Number(number) => self.reply.integer(truncate(number)),
            Value::Boolean(false) if self.script_protocol == Protocol::Resp2 => self.reply.null(),
            Value::Boolean(true) if self.script_protocol == Protocol::Resp2 => {
                self.reply.integer(1)
            }
            Value::Boolean(value) => self.reply.boolean(value),
            Value::Table if depth == DEEPEST_TABLE => {
                self.reply.error("ERR reached lua stack limit")
            }
            Value::Table => match read_error_table(frame, slot) {
                None => self.table(frame, slot, depth + 1)?,
                failure => return Ok(failure),
            },
            _ => self.reply.null(),
        }
        Ok(None)
    }

    fn element(&mut self, frame: &mut Frame<'_>, slot: Slot, depth: usize) -> Result<(), Raised> {
        self.elements += 1;
        if self.elements.is_multiple_of(WATCHDOG_INTERVAL) {
            watchdog(frame)?;
        }
        if let Some(failure) = self.value(frame, slot, depth)? {
            self.reply.error(failure.message);
        }
        // A table that holds one value many times over is small, and its reply need not be.
        frame.check_room(self.reply.len() - self.start)
    }

    fn table(&mut self, frame: &mut Frame<'_>, table: Slot, depth: usize) -> Result<(), Raised> {
        for tag in ["ok", "double", "big_number", "verbatim_string", "map", "set"] {
            let field = frame.push_field(table, tag);
            let written = self.tagged(frame, tag, field, depth)?;
            frame.pop(1);
            if written {
                return Ok(());
            }
        }
        let length = frame.list_length(table);
        self.reply.array(length);
        for index in 1..=length {
            let element = frame.push_element(table, index);
            self.element(frame, element, depth)?;
            frame.pop(1);
        }
        Ok(())
    }

    /// Writes the type that `tag` names, if its field holds what that type needs.
    fn tagged(
        &mut self,
        frame: &mut Frame<'_>,
        tag: &str,
        field: Slot,
        depth: usize,
    ) -> Result<bool, Raised> {
        match (frame.value(field), tag) {
            (Value::String(text), "ok") => self.reply.simple(before_nul(text)),
            (Value::Number(number), "double") => self.reply.double(number),
            (Value::String(digits), "big_number") => {
                let unbroken = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
                self.reply.big_number(digits.iter().map(unbroken).collect::<Vec<_>>());
            }
            (Value::Table, "verbatim_string") => return Ok(self.verbatim(frame, field)),
            (Value::Table, "map") => {
                self.reply.map(frame.count_entries(field));
                frame.for_each_entry(field, |frame, key, value| {
                    frame.check_depth()?;
                    self.element(frame, key, depth)?;
                    self.element(frame, value, depth)
                })?;
            }
            (Value::Table, "set") => {
                self.reply.set(frame.count_entries(field));
                frame.for_each_entry(field, |frame, key, _| {
                    frame.check_depth()?;
                    self.element(frame, key, depth)
                })?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn verbatim(&mut self, frame: &mut Frame<'_>, parts: Slot) -> bool {
        let (format, text) = (frame.push_field(parts, "format"), frame.push_field(parts, "string"));
        let written = frame.string(format).zip(frame.string(text)).map(|(format, text)| {
            let format = [0, 1, 2].map(|index| format.get(index).copied().unwrap_or(b' '));
            self.reply.verbatim(&format, text);
        });
        frame.pop(2);
        written.is_some()
    }
}
