//! The words of a line: bare, "with escapes" or 'literal'. Inline commands, redis.conf and the other
//! text files all quote in this way.

use std::fmt::Write;

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// The words of `line`, or `None` if a quote is left open or runs into the next word.
pub fn split_words(mut line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    while let Some(start) = line.iter().position(|byte| !is_space(*byte)) {
        line = &line[start..];
        let bare = line.iter().position(|byte| is_space(*byte) || matches!(byte, b'"' | b'\''));
        let (word, rest) = line.split_at(bare.unwrap_or(line.len()));
        let mut word = word.to_vec();
        line = match rest {
            [quote @ (b'"' | b'\''), rest @ ..] => unquote(*quote, rest, &mut word)?,
            _ => rest,
        };
        if line.first().is_some_and(|byte| !is_space(*byte)) {
            return None;
        }
        words.push(word);
    }
    Some(words)
}

/// Appends the text up to the closing `quote` to `word`, and returns what follows it.
fn unquote<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16);
    loop {
        let (byte, rest) = match (quote, text) {
            (b'"', [b'\\', b'x', high, low, rest @ ..])
                if let (Some(high), Some(low)) = (hex(high), hex(low)) =>
            {
                ((high * 16 + low) as u8, rest)
            }
            (b'"', [b'\\', escaped, rest @ ..]) => (unescape(*escaped), rest),
            (b'\'', [b'\\', b'\'', rest @ ..]) => (b'\'', rest),
            (_, [byte, rest @ ..]) if *byte == quote => return Some(rest),
            (_, [byte, rest @ ..]) => (*byte, rest),
            (_, []) => return None,
        };
        word.push(byte);
        text = rest;
    }
}

fn unescape(letter: u8) -> u8 {
    match letter {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 0x08,
        b'a' => 0x07,
        other => other,
    }
}

/// The inverse of [`split_words`].
pub fn join_words(words: &[impl AsRef<[u8]>]) -> String {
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
    fn quoting() {
        let cases: [(&str, Option<&[&str]>); 11] = [
            ("  set  a\tb ", Some(&["set", "a", "b"])),
            ("", Some(&[])),
            (r#"a "b c" """#, Some(&["a", "b c", ""])),
            (r#""\x41\n\"\xZZ""#, Some(&["A\n\"xZZ"])),
            (r"'it\'s \n'", Some(&["it's \\n"])),
            (r#"a"b c""#, Some(&["ab c"])),
            (r#""open"#, None),
            (r#""a"b"#, None),
            ("'open", None),
            (r#""a\"#, None),
            (r#""a\""#, None),
        ];
        for (line, words) in cases {
            let words = words.map(|words| words.iter().map(|w| w.as_bytes().to_vec()).collect());
            assert_eq!(split_words(line.as_bytes()), words, "{line}");
        }
    }

    #[test]
    fn every_byte_survives_quoting() {
        let words: Vec<Vec<u8>> = (0..=255).map(|byte| vec![byte, b'x', byte]).collect();
        assert_eq!(split_words(join_words(&words).as_bytes()), Some(words));
    }
}
