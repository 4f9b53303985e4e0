//! Zipmaps, the small hashes of RDB 2 and 3: a count, then fields and values with spare bytes.

use super::{Element, take_byte, take_size};
use crate::error::Problem;

const LONG: u8 = 254;
const END: u8 = 255;

/// Fields and values in turn.
pub(crate) fn parse(input: &[u8]) -> Result<Vec<Element<'_>>, Problem> {
    elements(input).ok_or(Problem::Corrupt("a zipmap is invalid"))
}

fn elements(mut input: &[u8]) -> Option<Vec<Element<'_>>> {
    let count = take_byte(&mut input)?;
    let mut elements = Vec::new();
    while input != [END] {
        let field_len = take_len(&mut input)?;
        elements.push(Element::Bytes(input.split_off(..field_len)?));
        let (value_len, spare) = (take_len(&mut input)?, take_byte(&mut input)?);
        elements.push(Element::Bytes(input.split_off(..value_len)?));
        input.split_off(..usize::from(spare))?;
    }
    (count >= LONG || usize::from(count) * 2 == elements.len()).then_some(elements)
}

fn take_len(input: &mut &[u8]) -> Option<usize> {
    match take_byte(input)? {
        END => None,
        LONG => take_size(input),
        len => Some(len.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skips_spare_bytes_and_reads_long_lengths() {
        let long = [b'x'; 300];
        let bytes = [b"\x02\x01a\x02\x03bc...\x01d\xfe\x2c\x01\0\0\0", &long[..], b"\xff"].concat();
        assert_eq!(parse(&bytes).unwrap(), [&b"a"[..], b"bc", b"d", &long].map(Element::Bytes));
        for len in 0..bytes.len() {
            assert!(parse(&bytes[..len]).is_err());
        }
        assert!(parse(b"\x02\x01a\x01\0b\xff").is_err());
    }
}
