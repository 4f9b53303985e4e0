//! The text of INFO: headings, and lines of `name:value`.

use std::fmt::{Display, Write};

#[derive(Default)]
pub struct Report(String);

impl Report {
    pub fn heading(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        _ = write!(self.0, "{gap}# {title}\r\n");
    }

    pub fn field(&mut self, name: impl Display, value: impl Display) {
        _ = write!(self.0, "{name}:{value}\r\n");
    }

    /// Written as 0 or 1.
    pub fn flag(&mut self, name: &str, value: bool) {
        self.field(name, u8::from(value));
    }

    /// A size in bytes, and again under `name_human` with a unit.
    pub fn size(&mut self, name: &str, bytes: u64) {
        self.field(name, bytes);
        self.field(format_args!("{name}_human"), with_unit(bytes));
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn with_unit(bytes: u64) -> String {
    let power = bytes.checked_ilog(1024).unwrap_or(0);
    match ["K", "M", "G", "T", "P"].get((power as usize).wrapping_sub(1)) {
        Some(unit) => format!("{:.2}{unit}", bytes as f64 / 1024f64.powi(power as i32)),
        None => format!("{bytes}B"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_the_units_of_redis() {
        let sizes = [0, 1023, 1024, 1_015_256, 3 << 30, 1 << 60].map(with_unit);
        assert_eq!(sizes, ["0B", "1023B", "1.00K", "991.46K", "3.00G", "1152921504606846976B"]);
    }
}
