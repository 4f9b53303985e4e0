//! Reads DER.

use der::asn1::{AnyRef, BitStringRef, GeneralizedTime, UtcTime};
use der::{DateTime, Decode, Reader, SliceReader, Tag, TagNumber, Tagged};

pub(crate) const fn numbered(number: u32, constructed: bool) -> Tag {
    Tag::ContextSpecific { constructed, number: TagNumber(number) }
}

/// The members of a SEQUENCE, as the bytes that they were written in. Signatures and names are
/// compared in that form.
pub(crate) struct Fields<'a>(pub(crate) SliceReader<'a>);

impl<'a> Fields<'a> {
    pub(crate) fn of(sequence: &'a [u8]) -> der::Result<Self> {
        let whole = AnyRef::from_der(sequence)?;
        whole.tag().assert_eq(Tag::Sequence)?;
        Self::inside(whole.value())
    }

    pub(crate) fn inside(contents: &'a [u8]) -> der::Result<Self> {
        SliceReader::new(contents).map(Self)
    }

    pub(crate) fn next(&mut self, tag: Tag) -> der::Result<&'a [u8]> {
        let field: AnyRef<'a> = self.0.decode()?;
        field.tag().assert_eq(tag).map(|_| field.value())
    }

    pub(crate) fn optional(&mut self, tag: Tag) -> der::Result<Option<&'a [u8]>> {
        let is_next = !self.0.is_finished() && Tag::peek(&self.0)? == tag;
        is_next.then(|| self.next(tag)).transpose()
    }

    pub(crate) fn sequence(&mut self) -> der::Result<Self> {
        Self::inside(self.next(Tag::Sequence)?)
    }

    /// The members that are left, whatever their tags.
    pub(crate) fn rest(mut self) -> der::Result<Vec<AnyRef<'a>>> {
        std::iter::from_fn(|| (!self.0.is_finished()).then(|| self.0.decode())).collect()
    }

    /// A BIT STRING of whole bytes.
    pub(crate) fn bytes(&mut self) -> der::Result<&'a [u8]> {
        let bits: BitStringRef<'a> = self.0.decode()?;
        bits.as_bytes().ok_or_else(|| Tag::BitString.value_error().into())
    }

    /// A BOOLEAN that is false if it is left out.
    pub(crate) fn flag(&mut self) -> der::Result<bool> {
        Ok(self.optional(Tag::Boolean)?.is_some_and(|value| value.iter().any(|byte| *byte != 0)))
    }

    pub(crate) fn time(&mut self) -> der::Result<DateTime> {
        match Tag::peek(&self.0)? {
            Tag::UtcTime => Ok(self.0.decode::<UtcTime>()?.to_date_time()),
            _ => Ok(self.0.decode::<GeneralizedTime>()?.to_date_time()),
        }
    }
}
