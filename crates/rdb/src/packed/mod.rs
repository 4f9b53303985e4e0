//! The formats that keep a whole small collection inside one RDB string.
//!
//! Each `parse` checks every length and offset before it returns, and gives at most one element
//! for each byte of its input.

pub(super) mod intset;
pub(super) mod listpack;
pub(super) mod ziplist;
pub(super) mod zipmap;

/// A string, which the formats store as a number when it is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Element<'a> {
    Bytes(&'a [u8]),
    Int(i64),
}

impl<'a> Element<'a> {
    pub(super) fn text<'b>(self, digits: &'b mut itoa::Buffer) -> &'b [u8]
    where
        'a: 'b,
    {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Int(number) => digits.format(number).as_bytes(),
        }
    }

    pub(super) fn as_int(self) -> Option<i64> {
        match self {
            Self::Bytes(bytes) => canonical_int(bytes),
            Self::Int(number) => Some(number),
        }
    }
}

/// The number that prints as exactly `text`: no plus sign, leading zero or negative zero.
pub(super) fn canonical_int(text: &[u8]) -> Option<i64> {
    match text {
        b"0" => Some(0),
        [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] if text.len() <= 20 => {
            str::from_utf8(text).ok()?.parse().ok()
        }
        _ => None,
    }
}

fn take_byte(input: &mut &[u8]) -> Option<u8> {
    input.split_off_first().copied()
}

fn take_array<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    input.split_off(..N)?.try_into().ok()
}

/// A little-endian length of four bytes.
fn take_size(input: &mut &[u8]) -> Option<usize> {
    usize::try_from(u32::from_le_bytes(take_array(input)?)).ok()
}

/// A signed little-endian number of `width` bytes, from 1 to 8.
fn take_int(input: &mut &[u8], width: usize) -> Option<i64> {
    let mut bytes = [0; 8];
    bytes[8 - width..].copy_from_slice(input.split_off(..width)?);
    Some(i64::from_le_bytes(bytes) >> (64 - 8 * width))
}

/// Whether [`take_int`] gives `number` back from its lowest `width` bytes.
fn fits(number: i64, width: usize) -> bool {
    matches!(number >> (8 * width - 1), 0 | -1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_text_that_prints_back_is_a_number() {
        for number in [0, 7, -7, i64::MAX, i64::MIN] {
            assert_eq!(canonical_int(number.to_string().as_bytes()), Some(number));
        }
        for text in ["", "-", "-0", "+1", "01", "1 ", "1.0", "9223372036854775808"] {
            assert_eq!(canonical_int(text.as_bytes()), None, "{text}");
        }
    }
}
