//! How one list element is laid out, so that a run of them can be read from either end.
//!
//! An entry is `tag length payload length tag`. Only long strings have the length fields: for a
//! short string or an integer, the tag tells the payload's size.

use super::element::{Element, canonical_integer, integer_width, read_integer};

/// Tags up to this one are the length of a string.
const SHORT_MAX: u8 = 245;
/// The eight tags from this one on are integers of one to eight bytes.
const INTEGER: u8 = SHORT_MAX + 1;
/// A string with two-byte length fields.
const MEDIUM: u8 = 254;
/// A string with eight-byte length fields.
const LONG: u8 = 255;

/// An element in the form that is stored. Equal elements have equal entries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Encoded<'a> {
    Integer(i64),
    String(&'a [u8]),
}

impl<'a> Encoded<'a> {
    pub(super) fn new(element: &'a [u8]) -> Self {
        canonical_integer(element).map_or(Self::String(element), Self::Integer)
    }

    pub(super) fn element(self) -> Element<'a> {
        match self {
            Self::Integer(integer) => integer.into(),
            Self::String(bytes) => bytes.into(),
        }
    }

    fn tag_and_length(self) -> (u8, usize) {
        match self {
            Self::Integer(integer) => {
                let width = integer_width(integer);
                (INTEGER + (width - 1) as u8, width)
            }
            Self::String(bytes) => match bytes.len() {
                length if length <= usize::from(SHORT_MAX) => (length as u8, length),
                length if length <= usize::from(u16::MAX) => (MEDIUM, length),
                length => (LONG, length),
            },
        }
    }

    pub(super) fn size(self) -> usize {
        let (tag, length) = self.tag_and_length();
        length + 2 * (1 + field_size(tag))
    }

    /// Fills `gap`, which is of this entry's size.
    pub(super) fn write(self, gap: &mut [u8]) {
        let (tag, length) = self.tag_and_length();
        let (head, rest) = gap.split_at_mut(1 + field_size(tag));
        let (payload, tail) = rest.split_at_mut(length);
        let field = &(length as u64).to_le_bytes()[..field_size(tag)];
        head[0] = tag;
        head[1..].copy_from_slice(field);
        match self {
            Self::Integer(integer) => payload.copy_from_slice(&integer.to_le_bytes()[..length]),
            Self::String(bytes) => payload.copy_from_slice(bytes),
        }
        tail[..field.len()].copy_from_slice(field);
        tail[field.len()] = tag;
    }

    fn read(bytes: &'a [u8]) -> Self {
        let tag = bytes[0];
        let frame = 1 + field_size(tag);
        let payload = &bytes[frame..bytes.len() - frame];
        match tag {
            INTEGER..MEDIUM => Self::Integer(read_integer(payload)),
            _ => Self::String(payload),
        }
    }
}

fn field_size(tag: u8) -> usize {
    match tag {
        MEDIUM => size_of::<u16>(),
        LONG => size_of::<u64>(),
        _ => 0,
    }
}

/// The size of a whole entry. `field` fetches its length field, given that field's size.
fn entry_size<'a>(tag: u8, field: impl FnOnce(usize) -> &'a [u8]) -> usize {
    match tag {
        ..=SHORT_MAX => usize::from(tag) + 2,
        INTEGER..MEDIUM => usize::from(tag - INTEGER) + 3,
        MEDIUM | LONG => {
            let field = field(field_size(tag));
            let length = field.iter().rfold(0, |length, &byte| length << 8 | usize::from(byte));
            length + 2 * (1 + field.len())
        }
    }
}

/// A run of whole entries.
#[derive(Clone)]
pub(super) struct EncodedRun<'a>(pub(super) &'a [u8]);

impl<'a> EncodedRun<'a> {
    /// Steps over the first entry, and returns its bytes.
    #[inline]
    pub(super) fn split_front(&mut self) -> Option<&'a [u8]> {
        let (&tag, rest) = self.0.split_first()?;
        self.0.split_off(..entry_size(tag, |size| &rest[..size]))
    }

    /// Steps over the last entry, and returns its bytes.
    #[inline]
    pub(super) fn split_back(&mut self) -> Option<&'a [u8]> {
        let (&tag, rest) = self.0.split_last()?;
        self.0.split_off(self.0.len() - entry_size(tag, |size| &rest[rest.len() - size..])..)
    }
}

impl<'a> Iterator for EncodedRun<'a> {
    type Item = Encoded<'a>;

    #[inline]
    fn next(&mut self) -> Option<Encoded<'a>> {
        self.split_front().map(Encoded::read)
    }
}

impl DoubleEndedIterator for EncodedRun<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.split_back().map(Encoded::read)
    }
}
