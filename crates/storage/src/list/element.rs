//! An element read from a collection that keeps integers in binary.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

/// The length of `i64::MIN` in decimal.
const MAX_DIGITS: usize = 20;

/// The bytes that were stored: borrowed, or an integer spelled out again.
#[derive(Clone, Copy)]
pub struct Element<'a>(Repr<'a>);

#[derive(Clone, Copy)]
enum Repr<'a> {
    Borrowed(&'a [u8]),
    Digits { digits: [u8; MAX_DIGITS], len: u8 },
}

impl<'a> From<&'a [u8]> for Element<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self(Repr::Borrowed(bytes))
    }
}

impl From<i64> for Element<'_> {
    fn from(integer: i64) -> Self {
        let mut buffer = itoa::Buffer::new();
        let text = buffer.format(integer).as_bytes();
        let mut digits = [0; MAX_DIGITS];
        digits[..text.len()].copy_from_slice(text);
        Self(Repr::Digits { digits, len: text.len() as u8 })
    }
}

impl Deref for Element<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Repr::Borrowed(bytes) => bytes,
            Repr::Digits { digits, len } => &digits[..usize::from(*len)],
        }
    }
}

impl AsRef<[u8]> for Element<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Element<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Element<'_> {}

impl Hash for Element<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (**self).hash(hasher);
    }
}

impl fmt::Debug for Element<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "\"{}\"", self.escape_ascii())
    }
}

/// The integer that would be spelled as exactly these bytes.
pub(crate) fn canonical_integer(bytes: &[u8]) -> Option<i64> {
    match bytes {
        b"0" => Some(0),
        [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] if bytes.len() <= MAX_DIGITS => {
            str::from_utf8(bytes).ok()?.parse().ok()
        }
        _ => None,
    }
}

/// The fewest bytes that hold `integer` in two's complement.
pub(crate) fn integer_width(integer: i64) -> usize {
    let magnitude = if integer < 0 { !integer } else { integer };
    (i64::BITS - magnitude.leading_zeros()) as usize / 8 + 1
}

/// Reads a little-endian two's complement integer of one to eight bytes.
pub(crate) fn read_integer(bytes: &[u8]) -> i64 {
    let sign = bytes.last().map_or(0, |&top| i64::from(top.cast_signed() >> 7));
    bytes.iter().rfold(sign, |integer, &byte| integer << 8 | i64::from(byte))
}
