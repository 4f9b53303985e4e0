//! Ziplists, which held small collections before RDB 10. The header gives the total size, the last
//! element's offset and the count; each element starts with the size of the one before it.

use super::{Element, take_array, take_byte, take_int, take_size};
use crate::error::Problem;

const HEADER: usize = 10;
const LONG_PREVIOUS: u8 = 254;
const END: u8 = 255;

pub(crate) fn parse(input: &[u8]) -> Result<Vec<Element<'_>>, Problem> {
    elements(input).ok_or(Problem::Corrupt("a ziplist is invalid"))
}

fn elements(whole: &[u8]) -> Option<Vec<Element<'_>>> {
    let mut input = whole;
    let (size, tail) = (take_size(&mut input)?, take_size(&mut input)?);
    let count = u16::from_le_bytes(take_array(&mut input)?);
    let mut elements = Vec::new();
    let (mut last_start, mut last_size) = (HEADER, 0);
    while input != [END] {
        last_start = whole.len() - input.len();
        let previous = match take_byte(&mut input)? {
            END => return None,
            LONG_PREVIOUS => take_size(&mut input)?,
            short => short.into(),
        };
        if previous != last_size {
            return None;
        }
        elements.push(take_element(&mut input)?);
        last_size = whole.len() - input.len() - last_start;
    }
    let counted = count == u16::MAX || usize::from(count) == elements.len();
    (counted && size == whole.len() && tail == last_start).then_some(elements)
}

fn take_element<'a>(input: &mut &'a [u8]) -> Option<Element<'a>> {
    let tag = take_byte(input)?;
    let len = match tag {
        0x00..=0x3f => tag.into(),
        0x40..=0x7f => u16::from_be_bytes([tag & 0x3f, take_byte(input)?]).into(),
        0x80..=0xbf => usize::try_from(u32::from_be_bytes(take_array(input)?)).ok()?,
        0xf1..=0xfd => return Some(Element::Int((tag - 0xf1).into())),
        0xfe => return take_int(input, 1).map(Element::Int),
        0xc0 => return take_int(input, 2).map(Element::Int),
        0xf0 => return take_int(input, 3).map(Element::Int),
        0xd0 => return take_int(input, 4).map(Element::Int),
        0xe0 => return take_int(input, 8).map(Element::Int),
        _ => return None,
    };
    input.split_off(..len).map(Element::Bytes)
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// A ziplist of elements that are already encoded.
    pub(crate) fn build(encoded: &[&[u8]]) -> Vec<u8> {
        let (mut body, mut last_start) = (Vec::new(), 0);
        for element in encoded {
            let previous = (body.len() - last_start) as u32;
            last_start = body.len();
            if previous < 254 {
                body.push(previous as u8);
            } else {
                body.push(LONG_PREVIOUS);
                body.extend(previous.to_le_bytes());
            }
            body.extend_from_slice(element);
        }
        let sizes =
            [HEADER + body.len() + 1, HEADER + last_start].map(|n| (n as u32).to_le_bytes());
        [sizes.as_flattened(), &(encoded.len() as u16).to_le_bytes(), &body, &[END]].concat()
    }

    #[test]
    fn reads_every_element_encoding() {
        let medium = [&[0x41, 0x2c][..], &[b'm'; 300]].concat();
        let cases: [(&[u8], Element); 10] = [
            (b"\x02hi", Element::Bytes(b"hi")),
            (&medium, Element::Bytes(&[b'm'; 300])),
            (b"\x80\0\0\0\x01z", Element::Bytes(b"z")),
            (b"\xf1", Element::Int(0)),
            (b"\xfd", Element::Int(12)),
            (b"\xfe\xfe", Element::Int(-2)),
            (b"\xc0\x00\x80", Element::Int(-32768)),
            (b"\xf0\xff\xff\x7f", Element::Int(8_388_607)),
            (b"\xd0\x00\x00\x00\x80", Element::Int(i32::MIN.into())),
            (b"\xe0\xff\xff\xff\xff\xff\xff\xff\x7f", Element::Int(i64::MAX)),
        ];
        assert_eq!(parse(&build(&cases.map(|case| case.0))).unwrap(), cases.map(|case| case.1));
    }

    #[test]
    fn checks_the_header_and_the_links() {
        let good = build(&[b"\x01a", b"\x01b"]);
        for at in [0, 4, 8, 10, 13, 16] {
            let mut bad = good.clone();
            bad[at] ^= 1;
            assert!(parse(&bad).is_err(), "byte {at}");
        }
    }
}
