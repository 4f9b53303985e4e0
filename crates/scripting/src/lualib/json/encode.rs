//! `cjson.encode`.

use super::{OFF, ON, Setting, expect_one_argument};
use crate::native::{NativeResult, ONE_VALUE};
use crate::printf::Layout;
use crate::vm::{Frame, Raised, Slot, Value};
use crate::watchdog::watch_native_loop;

const PIECE: usize = 4096;

pub(super) fn encode(frame: &mut Frame<'_>) -> NativeResult {
    expect_one_argument(frame, "encode")?;
    let mut encoder = Encoder {
        output: Vec::with_capacity(256),
        max_depth: Setting::EncodeMaxDepth.get(frame),
        precision: Setting::NumberPrecision.get(frame),
    };
    encoder.value(frame, Slot::argument(1), 1)?;
    frame.push_string(encoder.output);
    ONE_VALUE
}

struct Encoder {
    output: Vec<u8>,
    max_depth: usize,
    precision: usize,
}

fn refuse(frame: &mut Frame<'_>, slot: Slot, reason: &str) -> Raised {
    let type_name = frame.value(slot).type_name();
    frame.error(format_args!("Cannot serialise {type_name}: {reason}"))
}

impl Encoder {
    fn write(&mut self, text: &str) {
        self.output.extend_from_slice(text.as_bytes());
    }

    fn value(&mut self, frame: &mut Frame<'_>, slot: Slot, depth: usize) -> Result<(), Raised> {
        match frame.value(slot) {
            Value::Absent | Value::Nil | Value::Null => self.write("null"),
            Value::Boolean(value) => self.write(if value { "true" } else { "false" }),
            Value::Number(number) => self.number(frame, slot, number)?,
            Value::String(_) => self.string(frame, slot)?,
            Value::Table => self.table(frame, slot, depth)?,
            Value::Function | Value::Thread => {
                return Err(refuse(frame, slot, "type not supported"));
            }
        }
        watch_native_loop(frame)?;
        frame.check_room(self.output.len())
    }

    fn number(&mut self, frame: &mut Frame<'_>, slot: Slot, number: f64) -> Result<(), Raised> {
        if number.is_finite() {
            Layout::with_precision(self.precision).float(&mut self.output, b'g', number);
            return Ok(());
        }
        self.write(match Setting::EncodeInvalidNumbers.get(frame) {
            OFF => return Err(refuse(frame, slot, "must not be NaN or Inf")),
            ON if number.is_nan() => "nan",
            ON if number > 0.0 => "inf",
            ON => "-inf",
            _ => "null",
        });
        Ok(())
    }

    /// Escapes can make a string six times as long, so its room is checked piece by piece.
    fn string(&mut self, frame: &mut Frame<'_>, slot: Slot) -> Result<(), Raised> {
        self.output.push(b'"');
        let length = frame.string(slot).map_or(0, <[u8]>::len);
        for start in (0..length).step_by(PIECE) {
            frame.check_room(self.output.len())?;
            self.escape(&frame.string(slot).unwrap_or_default()[start..length.min(start + PIECE)]);
        }
        self.output.push(b'"');
        Ok(())
    }

    fn escape(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            match byte {
                b'"' | b'\\' | b'/' => self.output.extend_from_slice(&[b'\\', byte]),
                0x08 => self.write("\\b"),
                b'\t' => self.write("\\t"),
                b'\n' => self.write("\\n"),
                0x0c => self.write("\\f"),
                b'\r' => self.write("\\r"),
                ..0x20 | 0x7f => self.write(&format!("\\u{byte:04x}")),
                _ => self.output.push(byte),
            }
        }
    }

    fn table(&mut self, frame: &mut Frame<'_>, table: Slot, depth: usize) -> Result<(), Raised> {
        if depth > self.max_depth {
            return Err(frame.error(format_args!("Cannot serialise, excessive nesting ({depth})")));
        }
        frame.check_depth()?;
        let Some(length) = array_length(frame, table)? else {
            return self.object(frame, table, depth);
        };
        for index in 1..=length {
            self.output.push(if index == 1 { b'[' } else { b',' });
            let element = frame.push_element(table, index);
            self.value(frame, element, depth + 1)?;
            frame.pop(1);
        }
        self.output.push(b']');
        Ok(())
    }

    fn object(&mut self, frame: &mut Frame<'_>, table: Slot, depth: usize) -> Result<(), Raised> {
        self.output.push(b'{');
        let start = self.output.len();
        frame.for_each_entry(table, |frame, key, value| {
            if self.output.len() > start {
                self.output.push(b',');
            }
            self.key(frame, key)?;
            self.value(frame, value, depth + 1)
        })?;
        self.output.push(b'}');
        Ok(())
    }

    fn key(&mut self, frame: &mut Frame<'_>, key: Slot) -> Result<(), Raised> {
        match frame.value(key) {
            Value::String(_) => self.string(frame, key)?,
            Value::Number(number) => {
                self.output.push(b'"');
                self.number(frame, key, number)?;
                self.output.push(b'"');
            }
            _ => return Err(refuse(frame, key, "table key must be a number or string")),
        }
        self.output.push(b':');
        Ok(())
    }
}

/// The highest key, if the table is not empty and has only positive integers as keys.
fn array_length(frame: &mut Frame<'_>, table: Slot) -> Result<Option<usize>, Raised> {
    let (mut count, mut highest) = (0, 0);
    frame.push_nil();
    while let Some((key, _)) = frame.next(table) {
        match frame.value(key) {
            Value::Number(index) if index >= 1.0 && index.fract() == 0.0 => {
                highest = highest.max(index as usize);
                count += 1;
                frame.pop(1);
            }
            _ => {
                frame.pop(2);
                return Ok(None);
            }
        }
    }
    if highest > count && is_too_sparse(frame, count, highest) {
        return match Setting::SparseConvert.get(frame) {
            OFF => Err(refuse(frame, table, "excessively sparse array")),
            _ => Ok(None),
        };
    }
    Ok((highest > 0).then_some(highest))
}

fn is_too_sparse(frame: &mut Frame<'_>, count: usize, highest: usize) -> bool {
    let ratio = Setting::SparseRatio.get(frame);
    ratio > 0 && highest > count.saturating_mul(ratio) && highest > Setting::SparseSafe.get(frame)
}
