//! The words of a line of redis.conf: bare, "with escapes" or 'literal'.

use std::fmt::Write;

use crate::error::InvalidValue;

pub(crate) fn split(line: &[u8]) -> Result<Vec<Vec<u8>>, InvalidValue> {
    let mut words = Vec::new();
    let mut rest = line.trim_ascii_start();
    while !rest.is_empty() {
        let (word, after) =
            first_word(rest).ok_or(InvalidValue::new("Unbalanced quotes in configuration line"))?;
        words.push(word);
        rest = after.trim_ascii_start();
    }
    Ok(words)
}

/// A quote may open in the middle of a word, but closing it must end the word.
fn first_word(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let is_bare = |byte: &&u8| !byte.is_ascii_whitespace() && !b"\"'".contains(byte);
    let (bare, mut rest) = text.split_at(text.iter().take_while(is_bare).count());
    let mut word = bare.to_vec();
    let Some(&quote @ (b'"' | b'\'')) = rest.first() else { return Some((word, rest)) };
    rest = &rest[1..];
    loop {
        let (byte, length) = match (quote, rest) {
            (_, []) => return None,
            (_, [byte, after @ ..]) if *byte == quote => {
                return after.first().is_none_or(u8::is_ascii_whitespace).then_some((word, after));
            }
            (b'"', [b'\\', _, ..]) => escape(rest),
            (b'\'', [b'\\', b'\'', ..]) => (b'\'', 2),
            (_, [byte, ..]) => (*byte, 1),
        };
        word.push(byte);
        rest = &rest[length..];
    }
}

/// The byte that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &[u8]) -> (u8, usize) {
    let digit = |at: usize| char::from(*text.get(at)?).to_digit(16);
    match (text[1], digit(2), digit(3)) {
        (b'x', Some(high), Some(low)) => ((high * 16 + low) as u8, 4),
        (b'n', ..) => (b'\n', 2),
        (b'r', ..) => (b'\r', 2),
        (b't', ..) => (b'\t', 2),
        (b'b', ..) => (0x08, 2),
        (b'a', ..) => (0x07, 2),
        (other, ..) => (other, 2),
    }
}

/// The inverse of `split`.
pub(crate) fn join(words: &[impl AsRef<[u8]>]) -> String {
    words.iter().map(|word| quote(word.as_ref())).collect::<Vec<_>>().join(" ")
}

fn quote(word: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\".contains(byte);
    if !word.is_empty() && word.iter().all(is_plain) {
        return String::from_utf8_lossy(word).into_owned();
    }
    let mut quoted = String::from('"');
    for &byte in word {
        match byte {
            b'"' | b'\\' => quoted.extend(['\\', byte.into()]),
            b' '..=b'~' => quoted.push(byte.into()),
            _ => _ = write!(quoted, "\\x{byte:02x}"),
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_kind_of_word() {
        let words = split(br#"  bare "a\tb\x41\"" 'it\'s \n' "" pre"fix ed" "#).unwrap();
        assert_eq!(words, [&b"bare"[..], b"a\tbA\"", b"it's \\n", b"", b"prefix ed"]);
    }

    #[test]
    fn refuses_unbalanced_quotes() {
        for line in [&b"\"open"[..], b"'open", b"\"a\"b", b"\"a\\", b"\"a\\\""] {
            assert!(split(line).is_err(), "{}", line.escape_ascii());
        }
    }

    #[test]
    fn every_byte_survives_quoting() {
        let words: Vec<Vec<u8>> = (0..=255).map(|byte| vec![byte, b'x', byte]).collect();
        assert_eq!(split(join(&words).as_bytes()).unwrap(), words);
    }
}
