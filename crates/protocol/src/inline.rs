//! Splits a line into words, with the quoting of inline commands.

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoting() {
        let cases: [(&str, Option<&[&str]>); 8] = [
            ("  set  a\tb ", Some(&["set", "a", "b"])),
            ("", Some(&[])),
            (r#"a "b c" """#, Some(&["a", "b c", ""])),
            (r#""\x41\n\"\xZZ""#, Some(&["A\n\"xZZ"])),
            (r"'it\'s \n'", Some(&["it's \\n"])),
            (r#"a"b c""#, Some(&["ab c"])),
            (r#""open"#, None),
            (r#""a"b"#, None),
        ];
        for (line, words) in cases {
            let words = words.map(|words| words.iter().map(|w| w.as_bytes().to_vec()).collect());
            assert_eq!(split_words(line.as_bytes()), words, "{line}");
        }
    }
}
