//! Characters that web pages and word processors put in the place of spaces and quotes.

use std::fmt;

/// Its text is the cause and the fix, for the operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lookalike(char);

fn is_odd_space(c: char) -> bool {
    !c.is_ascii() && c.is_whitespace() || matches!(c, '\u{200b}' | '\u{2060}' | '\u{feff}')
}

fn is_curly_quote(c: char) -> bool {
    matches!(c, '\u{2018}'..='\u{201f}')
}

/// A line in another encoding is read as Windows-1252 only if lookalikes explain all of it.
fn characters(line: &[u8]) -> Vec<char> {
    let western = |&byte: &u8| match byte {
        0..=0x7f | 0xa0 => Some(char::from(byte)),
        0x91..=0x94 => Some(['‘', '’', '“', '”'][usize::from(byte - 0x91)]),
        _ => None,
    };
    let guessed: Option<_> = line.iter().map(western).collect();
    guessed.unwrap_or_else(|| String::from_utf8_lossy(line).chars().collect())
}

impl Lookalike {
    /// The first that is outside plain quotes and comments. A curly quote inside a word is taken
    /// for an apostrophe.
    pub fn find(line: &[u8]) -> Option<Self> {
        if line.is_ascii() {
            return None;
        }
        let characters = characters(line);
        let is_gap = |at: Option<usize>| {
            at.and_then(|at| characters.get(at)).is_none_or(char::is_ascii_whitespace)
        };
        let (mut open_quote, mut is_escaped) = (None, false);
        for (at, &c) in characters.iter().enumerate() {
            let (starts_word, ends_word) = (is_gap(at.checked_sub(1)), is_gap(Some(at + 1)));
            match (open_quote, c) {
                _ if std::mem::take(&mut is_escaped) => {}
                (Some(_), '\\') => is_escaped = true,
                (Some(quote), _) => open_quote = (c != quote).then_some(quote),
                (None, '"' | '\'') => open_quote = Some(c),
                // In a `user` line, one may also start a password's hash.
                (None, '#') if starts_word && (at == 0 || ends_word) => return None,
                _ if is_odd_space(c) => return Some(Self(c)),
                _ if is_curly_quote(c) && (starts_word || ends_word) => return Some(Self(c)),
                _ => {}
            }
        }
        None
    }

    /// The first anywhere, for a line that is already known to be wrong.
    pub(crate) fn find_any(line: &[u8]) -> Option<Self> {
        characters(line).into_iter().find(|&c| is_odd_space(c) || is_curly_quote(c)).map(Self)
    }

    pub fn description(self) -> String {
        let kind = match self.0 {
            '\u{a0}' | '\u{2007}' | '\u{202f}' => "a no-break space",
            c if is_curly_quote(c) => "a curly quote",
            _ => "an unusual space",
        };
        format!("{kind} (U+{:04X})", u32::from(self.0))
    }
}

impl fmt::Display for Lookalike {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plain = if is_curly_quote(self.0) { "quote" } else { "space" };
        write!(f, "the line has {}; type a plain {plain} instead", self.description())
    }
}
