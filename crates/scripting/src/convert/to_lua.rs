//! A command's reply as a Lua value.

use ochre_protocol::number::{parse_f64_saturating, parse_i64};

use super::{FROM_COMMAND, push_error_table};
use crate::vm::{Frame, Raised};

/// Pushes the first reply in `encoded`.
pub(crate) fn push_reply(frame: &mut Frame<'_>, encoded: &[u8]) -> Result<(), Raised> {
    Reader(encoded).value(frame).ok_or_else(|| frame.bare_error("A command gave no whole reply"))
}

/// The server wrote what this reads, so its lengths and its depth can be trusted.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take_line(&mut self, length: usize) -> Option<&'a [u8]> {
        let line = self.0.get(..length)?;
        self.0 = self.0.get(length + 2..)?;
        Some(line)
    }

    fn value(&mut self, frame: &mut Frame<'_>) -> Option<()> {
        let header = self.take_line(self.0.iter().position(|&byte| byte == b'\r')?)?;
        let (&kind, text) = header.split_first()?;
        let length = || usize::try_from(parse_i64(text)?).ok();
        match kind {
            b'$' | b'*' if text == b"-1" => frame.push_boolean(false),
            b'$' => frame.push_string(self.take_line(length()?)?),
            b':' => frame.push_number(number(text)),
            b'_' => frame.push_nil(),
            b'#' => frame.push_boolean(text == b"t"),
            b'*' | b'>' => self.array(frame, length()?)?,
            b'-' => {
                let table = push_error_table(frame, text);
                frame.push_boolean(true);
                frame.set_field(table, FROM_COMMAND);
            }
            b'|' => {
                self.pairs(frame, length()?, Self::value)?;
                frame.pop(1);
                self.value(frame)?;
            }
            _ => self.tagged(frame, kind, text)?,
        }
        Some(())
    }

    /// The types that become a table with one field, which names the type.
    fn tagged(&mut self, frame: &mut Frame<'_>, kind: u8, text: &[u8]) -> Option<()> {
        let length = || usize::try_from(parse_i64(text)?).ok();
        let table = frame.push_table(0, 1);
        let tag = match kind {
            b'+' | b'(' => {
                frame.push_string(text);
                if kind == b'+' { "ok" } else { "big_number" }
            }
            b',' => {
                frame.push_number(number(text));
                "double"
            }
            b'%' => {
                self.pairs(frame, length()?, Self::value)?;
                "map"
            }
            b'~' => {
                self.pairs(frame, length()?, |_, frame| {
                    frame.push_boolean(true);
                    Some(())
                })?;
                "set"
            }
            b'=' => {
                let (format, rest) = self.take_line(length()?)?.split_at_checked(3)?;
                let parts = frame.push_table(0, 2);
                frame.set_string_field(parts, "format", format);
                frame.set_string_field(parts, "string", rest.get(1..)?);
                "verbatim_string"
            }
            _ => return None,
        };
        frame.set_field(table, tag);
        Some(())
    }

    fn array(&mut self, frame: &mut Frame<'_>, length: usize) -> Option<()> {
        let table = frame.push_table(length, 0);
        for index in 1..=length {
            self.value(frame)?;
            frame.set_element(table, index);
        }
        Some(())
    }

    fn pairs(
        &mut self,
        frame: &mut Frame<'_>,
        length: usize,
        push_value: fn(&mut Self, &mut Frame<'_>) -> Option<()>,
    ) -> Option<()> {
        let table = frame.push_table(0, length);
        for _ in 0..length {
            self.value(frame)?;
            push_value(self, frame)?;
            frame.set(table);
        }
        Some(())
    }
}

fn number(text: &[u8]) -> f64 {
    let integer = parse_i64(text).map(|integer| integer as f64);
    integer.or_else(|| parse_f64_saturating(text)).unwrap_or(f64::NAN)
}
