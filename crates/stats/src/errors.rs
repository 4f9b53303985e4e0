//! Error replies, counted by their code.

use std::collections::BTreeMap;

/// Scripts can make up codes, so their number and length need a bound.
const MAX_CODES: usize = 128;
const MAX_CODE_LEN: usize = 32;
const OVERFLOW: &str = "ERRORSTATS_OVERFLOW";

#[derive(Default)]
pub struct ErrorCounts(BTreeMap<String, u64>);

impl ErrorCounts {
    pub(crate) fn record(&mut self, text: &[u8]) {
        let first_word = text.iter().take(MAX_CODE_LEN).position(|byte| *byte == b' ');
        let code = first_word.map_or(&b"ERR"[..], |end| &text[..end]);
        // These would break the lines of INFO.
        let is_safe = |byte: u8| byte.is_ascii_graphic() && !b"#:".contains(&byte);
        let mut code: String =
            code.iter().map(|&byte| if is_safe(byte) { byte.into() } else { '_' }).collect();
        if self.0.len() >= MAX_CODES && !self.0.contains_key(&code) {
            code = OVERFLOW.to_owned();
        }
        *self.0.entry(code).or_default() += 1;
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.0.iter().map(|(code, count)| (code.as_str(), *count))
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_are_bounded_and_cannot_break_a_line() {
        let mut errors = ErrorCounts::default();
        errors.record(b"A:\r\nB text");
        errors.record(b"no-code-at-all");
        assert_eq!(errors.iter().collect::<Vec<_>>(), [("A___B", 1), ("ERR", 1)]);
        (0..1000).for_each(|code| errors.record(format!("{code} text").as_bytes()));
        assert_eq!((errors.iter().count(), errors.total()), (MAX_CODES + 1, 1002));
    }
}
