//! Listpacks, which hold small collections and stream nodes. The header gives the total size and
//! the count; each element is followed by its own size, so that it can be found from behind.
//!
//! For elements of 2^14 - 1, 2^21 - 1 and 2^28 - 1 bytes, Redis 7.0 pads that trailing size with a
//! zero byte and Valkey 9 does not. Both forms are read here, and Redis's is written.

use super::{Element, canonical_int, fits, take_array, take_byte, take_int, take_size};
use crate::error::Problem;

const HEADER: usize = 6;
const END: u8 = 0xff;
const LONG_STRING: u8 = 0xf0;
/// Tags and widths.
const INTS: [(u8, usize); 4] = [(0xf1, 2), (0xf2, 3), (0xf3, 4), (0xf4, 8)];

/// Servers agree on the form of every string up to this length.
pub(crate) const MAX_PORTABLE_STRING: usize = (1 << 14) - 7;

pub(crate) fn parse(input: &[u8]) -> Result<Vec<Element<'_>>, Problem> {
    elements(input).ok_or(Problem::Corrupt("a listpack is invalid"))
}

fn elements(whole: &[u8]) -> Option<Vec<Element<'_>>> {
    let mut input = whole;
    let size = take_size(&mut input)?;
    let count = u16::from_le_bytes(take_array(&mut input)?);
    let mut elements = Vec::with_capacity(usize::from(count).min(input.len() / 2));
    while input != [END] {
        let before = input.len();
        elements.push(take_element(&mut input)?);
        let size = before - input.len();
        let trailer_len = trailer_len(size + usize::from(input.first() == Some(&0)));
        if !input.split_off(..trailer_len)?.iter().copied().eq(trailer(size, trailer_len)) {
            return None;
        }
    }
    let counted = count == u16::MAX || usize::from(count) == elements.len();
    (counted && size == whole.len()).then_some(elements)
}

fn take_element<'a>(input: &mut &'a [u8]) -> Option<Element<'a>> {
    let tag = take_byte(input)?;
    let len = match tag {
        0x00..=0x7f => return Some(Element::Int(tag.into())),
        0x80..=0xbf => (tag & 0x3f).into(),
        0xc0..=0xdf => {
            let thirteen_bits = i16::from_be_bytes([tag, take_byte(input)?]) << 3 >> 3;
            return Some(Element::Int(thirteen_bits.into()));
        }
        0xe0..=0xef => u16::from_be_bytes([tag & 0x0f, take_byte(input)?]).into(),
        LONG_STRING => take_size(input)?,
        _ => {
            let (_, width) = INTS.into_iter().find(|int| int.0 == tag)?;
            return take_int(input, width).map(Element::Int);
        }
    };
    input.split_off(..len).map(Element::Bytes)
}

fn trailer_len(size: usize) -> usize {
    (usize::BITS - size.leading_zeros()).div_ceil(7) as usize
}

/// Seven bits in each byte, most significant first. All but the first have the top bit set.
fn trailer(size: usize, len: usize) -> impl Iterator<Item = u8> {
    (0..len).map(move |i| (size >> (7 * (len - 1 - i))) as u8 & 0x7f | u8::from(i > 0) << 7)
}

pub(crate) struct Builder {
    bytes: Vec<u8>,
    count: usize,
}

impl Default for Builder {
    fn default() -> Self {
        let mut bytes = Vec::with_capacity(256);
        bytes.resize(HEADER, 0);
        Self { bytes, count: 0 }
    }
}

impl Builder {
    pub(crate) fn push(&mut self, text: &[u8]) {
        if let Some(number) = canonical_int(text) {
            return self.push_int(number);
        }
        let start = self.bytes.len();
        match text.len() {
            len @ ..64 => self.bytes.push(0x80 | len as u8),
            len @ 64..4096 => self.bytes.extend((0xe000 | len as u16).to_be_bytes()),
            len => {
                self.bytes.push(LONG_STRING);
                self.bytes.extend((len as u32).to_le_bytes());
            }
        }
        self.bytes.extend_from_slice(text);
        self.end_element(start);
    }

    pub(crate) fn push_int(&mut self, number: i64) {
        let start = self.bytes.len();
        match number {
            0..128 => self.bytes.push(number as u8),
            -4096..4096 => self.bytes.extend((0xc000 | number as u16 & 0x1fff).to_be_bytes()),
            _ => {
                let (tag, width) =
                    INTS.into_iter().find(|int| fits(number, int.1)).unwrap_or(INTS[3]);
                self.bytes.push(tag);
                self.bytes.extend_from_slice(&number.to_le_bytes()[..width]);
            }
        }
        self.end_element(start);
    }

    fn end_element(&mut self, start: usize) {
        let size = self.bytes.len() - start;
        self.bytes.extend(trailer(size, trailer_len(size + usize::from(size > 127))));
        self.count += 1;
    }

    /// The listpack, unless it is too large for its header.
    pub(crate) fn finish(mut self) -> Option<Vec<u8>> {
        self.bytes.push(END);
        let size = u32::try_from(self.bytes.len()).ok()?;
        let count = u16::try_from(self.count).unwrap_or(u16::MAX);
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..HEADER].copy_from_slice(&count.to_le_bytes());
        Some(self.bytes)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    pub(crate) fn build(texts: &[impl AsRef<[u8]>]) -> Vec<u8> {
        let mut builder = Builder::default();
        texts.iter().for_each(|text| builder.push(text.as_ref()));
        builder.finish().unwrap()
    }

    fn texts(listpack: &[u8]) -> Vec<Vec<u8>> {
        let elements = parse(listpack).unwrap().into_iter();
        elements.map(|element| element.text(&mut itoa::Buffer::new()).to_vec()).collect()
    }

    fn text() -> impl Strategy<Value = Vec<u8>> {
        let near_a_power = (0..64u32, -2..2i64, any::<bool>()).prop_map(|(bits, delta, negate)| {
            let number = (1i64 << bits).wrapping_add(delta);
            (if negate { number.wrapping_neg() } else { number }).to_string().into_bytes()
        });
        let len = prop_oneof![0..130usize, 4094..4098usize, 16376..16381usize];
        prop_oneof![near_a_power, len.prop_map(|len| vec![0; len])]
    }

    proptest! {
        #[test]
        fn round_trips(expected in vec(text(), 0..20)) {
            prop_assert_eq!(texts(&build(&expected)), expected);
        }
    }

    #[test]
    fn has_the_documented_bytes() {
        assert_eq!(
            build(&["hi", "5", "-1", "5000"]),
            b"\x14\0\0\0\x04\0\x82hi\x03\x05\x01\xdf\xff\x02\xf1\x88\x13\x03\xff"
        );
    }

    #[test]
    fn reads_a_trailing_size_with_or_without_padding() {
        let text = vec![b'a'; MAX_PORTABLE_STRING + 1];
        let mut bytes = build(&[&text]);
        assert!(bytes.ends_with(b"a\x00\xff\xff\xff"));
        bytes.splice(bytes.len() - 4.., *b"\x7f\xff\xff");
        bytes[0] -= 1;
        assert_eq!(texts(&bytes), [text]);
    }

    #[test]
    fn a_count_too_large_for_the_header_is_found_by_walking() {
        assert_eq!(texts(&build(&vec!["1"; 70_000])).len(), 70_000);
    }

    #[test]
    fn checks_the_header_and_the_trailing_sizes() {
        let good = build(&["a", "b"]);
        for at in [0, 4, 6, 8, 11, 12] {
            let mut bad = good.clone();
            bad[at] ^= 1;
            assert!(parse(&bad).is_err(), "byte {at}");
        }
    }
}
