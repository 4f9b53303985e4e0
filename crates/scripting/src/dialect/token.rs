//! Cuts Lua source into tokens, which together are the whole source.

pub(super) fn is_name(token: &[u8]) -> bool {
    token.first().is_some_and(|&byte| is_word(byte) && !byte.is_ascii_digit())
}

pub(super) fn is_string(token: &[u8]) -> bool {
    matches!(token, [b'"' | b'\'', ..] | [b'[', _, ..])
}

pub(super) fn is_space_or_comment(token: &[u8]) -> bool {
    matches!(token, [b' ' | b'\t'..=b'\r'] | [b'-', b'-', ..])
}

/// The tokens that mean something to the grammar.
pub(super) fn significant(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let tokens = std::iter::from_fn(move || text.split_off(..token_length(text)));
    tokens.filter(|token| !is_space_or_comment(token))
}

fn span(text: &[u8], belongs: impl Fn(u8) -> bool) -> usize {
    text.iter().position(|&byte| !belongs(byte)).unwrap_or(text.len())
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// The length of the comment, string, number, word or operator that `text` begins with, or else 1.
pub(super) fn token_length(text: &[u8]) -> usize {
    match text {
        [b'-', b'-', comment @ ..] => {
            let to_end_of_line = || span(comment, |byte| !matches!(byte, b'\n' | b'\r'));
            2 + long_bracket_length(comment).unwrap_or_else(to_end_of_line)
        }
        [b'[', ..] => long_bracket_length(text).unwrap_or(1),
        [quote @ (b'"' | b'\''), ..] => string_length(text, *quote),
        [b'0', b'x' | b'X', ..] => number_length(text, b'p'),
        [b'0'..=b'9', ..] => number_length(text, b'e'),
        [b'.', b'.', b'.', ..] => 3,
        [b'.', b'.', ..] | [b'=' | b'~' | b'<' | b'>', b'=', ..] => 2,
        _ => span(text, is_word).max(1),
    }
}

/// A sign belongs to the number if it follows the letter of the `exponent`.
fn number_length(text: &[u8], exponent: u8) -> usize {
    let belongs = |pair: &&[u8]| match pair[1] {
        b'+' | b'-' => pair[0].to_ascii_lowercase() == exponent,
        byte => is_word(byte) || byte == b'.',
    };
    1 + text.windows(2).take_while(belongs).count()
}

/// The length of `[==[ ... ]==]`, with any number of equals signs.
fn long_bracket_length(text: &[u8]) -> Option<usize> {
    let level = |text: &[u8], bracket: u8| {
        let inner = text.strip_prefix(&[bracket])?;
        let level = span(inner, |byte| byte == b'=');
        (inner.get(level) == Some(&bracket)).then_some(level)
    };
    let opened = level(text, b'[')?;
    let close = (0..text.len()).find(|&at| level(&text[at..], b']') == Some(opened));
    Some(close.map_or(text.len(), |at| at + opened + 2))
}

fn string_length(text: &[u8], quote: u8) -> usize {
    let mut length = 1;
    while let Some(&byte) = text.get(length) {
        length += if byte == b'\\' { 2 } else { 1 };
        if byte == quote {
            break;
        }
    }
    length.min(text.len())
}
