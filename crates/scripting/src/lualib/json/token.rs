//! Splits JSON text into tokens, accepting all that Redis's cjson accepts.

use std::borrow::Cow;

#[derive(PartialEq)]
pub(super) enum Token<'a> {
    ObjectBegin,
    ObjectEnd,
    ArrayBegin,
    ArrayEnd,
    Colon,
    Comma,
    Null,
    Boolean(bool),
    Number(f64),
    String(Cow<'a, [u8]>),
    End,
    Invalid(&'static str),
}

impl Token<'_> {
    /// What an error message calls it.
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::ObjectBegin => "T_OBJ_BEGIN",
            Self::ObjectEnd => "T_OBJ_END",
            Self::ArrayBegin => "T_ARR_BEGIN",
            Self::ArrayEnd => "T_ARR_END",
            Self::Colon => "T_COLON",
            Self::Comma => "T_COMMA",
            Self::Null => "T_NULL",
            Self::Boolean(_) => "T_BOOLEAN",
            Self::Number(_) => "T_NUMBER",
            Self::String(_) => "T_STRING",
            Self::End => "T_END",
            Self::Invalid(fault) => fault,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Numbers {
    AsInJson,
    /// Also a plus sign, leading zeroes, hexadecimal, infinity and NaN.
    AsInC,
}

pub(super) struct Tokens<'a> {
    text: &'a [u8],
    numbers: Numbers,
    offset: usize,
    /// Where the last token began, or where it went wrong.
    start: usize,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a [u8], numbers: Numbers) -> Self {
        Self { text, numbers, offset: 0, start: 0 }
    }

    pub(super) fn column(&self) -> usize {
        self.start + 1
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.offset..]
    }

    pub(super) fn next(&mut self) -> Token<'a> {
        self.offset += span(self.rest(), |byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        self.start = self.offset;
        let (token, length) = match self.rest() {
            [] | [0, ..] => (Token::End, 0),
            [b'{', ..] => (Token::ObjectBegin, 1),
            [b'}', ..] => (Token::ObjectEnd, 1),
            [b'[', ..] => (Token::ArrayBegin, 1),
            [b']', ..] => (Token::ArrayEnd, 1),
            [b':', ..] => (Token::Colon, 1),
            [b',', ..] => (Token::Comma, 1),
            [b'"', ..] => return self.string(),
            rest if rest.starts_with(b"true") => (Token::Boolean(true), 4),
            rest if rest.starts_with(b"false") => (Token::Boolean(false), 5),
            rest if rest.starts_with(b"null") => (Token::Null, 4),
            rest => self.number(rest),
        };
        self.offset += length;
        token
    }

    fn number(&self, text: &[u8]) -> (Token<'a>, usize) {
        let begins_as_json = matches!(text, [b'-' | b'0'..=b'9', ..]);
        let number = match (begins_as_json, is_only_valid_in_c(text), self.numbers) {
            (true, true, Numbers::AsInJson) => None,
            (true, ..) | (false, true, Numbers::AsInC) => leading_number(text),
            (false, ..) => return (Token::Invalid("invalid token"), 0),
        };
        number.map_or((Token::Invalid("invalid number"), 0), |(n, size)| (Token::Number(n), size))
    }

    fn string(&mut self) -> Token<'a> {
        self.offset += 1;
        let mut decoded = Vec::new();
        let fault = loop {
            let plain = &self.rest()[..span(self.rest(), |byte| !matches!(byte, b'"' | b'\\' | 0))];
            self.offset += plain.len();
            match self.rest() {
                [b'"', ..] => {
                    self.offset += 1;
                    if decoded.is_empty() {
                        return Token::String(plain.into());
                    }
                    decoded.extend_from_slice(plain);
                    return Token::String(decoded.into());
                }
                escape @ [b'\\', ..] => {
                    decoded.extend_from_slice(plain);
                    match unescape(escape, &mut decoded) {
                        Ok(length) => self.offset += length,
                        Err(fault) => break fault,
                    }
                }
                _ => break "unexpected end of string",
            }
        };
        self.start = self.offset;
        Token::Invalid(fault)
    }
}

fn span(text: &[u8], belongs: impl Fn(u8) -> bool) -> usize {
    text.iter().position(|&byte| !belongs(byte)).unwrap_or(text.len())
}

fn begins_with_word(text: &[u8], word: &str) -> bool {
    text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}

/// Decodes the escape that `text` begins with, and gives its length.
fn unescape(text: &[u8], output: &mut Vec<u8>) -> Result<usize, &'static str> {
    output.push(match text.get(1) {
        Some(&literal @ (b'"' | b'\\' | b'/')) => literal,
        Some(b'b') => 0x08,
        Some(b't') => b'\t',
        Some(b'n') => b'\n',
        Some(b'f') => 0x0c,
        Some(b'r') => b'\r',
        Some(b'u') => {
            let units = text.chunks(6).map_while(code_unit);
            let character = char::decode_utf16(units).next().and_then(Result::ok);
            let character = character.ok_or("invalid unicode escape code")?;
            output.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            return Ok(6 * character.len_utf16());
        }
        _ => return Err("invalid escape code"),
    });
    Ok(2)
}

fn code_unit(escape: &[u8]) -> Option<u16> {
    let digits = escape.strip_prefix(b"\\u").filter(|digits| digits.len() == 4)?;
    digits
        .iter()
        .try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
}

fn is_only_valid_in_c(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || begins_with_word(unsigned, "inf")
        || begins_with_word(unsigned, "nan")
}

/// The longest number that `text` begins with and its length, as C's `strtod` reads it.
fn leading_number(text: &[u8]) -> Option<(f64, usize)> {
    let sign = usize::from(matches!(text, [b'+' | b'-', ..]));
    let unsigned = &text[sign..];
    let word = ["infinity", "inf", "nan"].into_iter().find(|word| begins_with_word(unsigned, word));
    let (magnitude, length) = match (word, unsigned) {
        (Some(word), _) => (word.parse().ok()?, word.len()),
        (None, [b'0', b'x' | b'X', digits @ ..]) => {
            hexadecimal(digits).map_or((0.0, 1), |(number, length)| (number, length + 2))
        }
        (None, _) => {
            let mantissa = mantissa_length(unsigned, 10)?;
            let length = mantissa + exponent_length(&unsigned[mantissa..], b'e');
            (str::from_utf8(&unsigned[..length]).ok()?.parse().ok()?, length)
        }
    };
    Some((if text.starts_with(b"-") { -magnitude } else { magnitude }, sign + length))
}

fn hexadecimal(text: &[u8]) -> Option<(f64, usize)> {
    let (mantissa, rest) = text.split_at(mantissa_length(text, 16)?);
    let exponent = &rest[..exponent_length(rest, b'p')];
    let power = match exponent {
        [] => 0.0,
        [_, power @ ..] => str::from_utf8(power).ok()?.parse().ok()?,
    };
    let places = mantissa.iter().skip_while(|&&byte| byte != b'.').skip(1).count();
    let digits = mantissa.iter().filter_map(|&digit| char::from(digit).to_digit(16));
    let number = digits.fold(0.0, |number, digit| number * 16.0 + f64::from(digit));
    Some((number * f64::exp2(power - 4.0 * places as f64), mantissa.len() + exponent.len()))
}

/// Digits with at most one point among them.
fn mantissa_length(text: &[u8], radix: u32) -> Option<usize> {
    let digits = |text| span(text, |byte| char::from(byte).is_digit(radix));
    let whole = digits(text);
    match &text[whole..] {
        [b'.', fraction @ ..] if whole + digits(fraction) > 0 => Some(whole + 1 + digits(fraction)),
        _ => (whole > 0).then_some(whole),
    }
}

fn exponent_length(text: &[u8], letter: u8) -> usize {
    let prefix = match text {
        [first, b'+' | b'-', ..] if first.eq_ignore_ascii_case(&letter) => 2,
        [first, ..] if first.eq_ignore_ascii_case(&letter) => 1,
        _ => return 0,
    };
    match span(&text[prefix..], |byte| byte.is_ascii_digit()) {
        0 => 0,
        digits => prefix + digits,
    }
}
