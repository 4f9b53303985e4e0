//! String values. A short one lives inside its key's allocation; a long or edited one is a
//! [`RawString`].

use std::ops::Deref;

use bytes::Bytes;

use crate::memory::{Loan, Piece, Shared, allocation_size};

/// A string in a buffer of its own, which replies and snapshots share rather than copy.
#[derive(Clone)]
pub struct RawString(Buffer);

#[derive(Clone)]
enum Buffer {
    Received(Shared<Received>),
    Edited(Shared<Vec<u8>>),
}

/// The buffer that the value arrived in.
struct Received(Bytes);

impl Clone for Received {
    fn clone(&self) -> Self {
        Self(Bytes::copy_from_slice(&self.0))
    }
}

impl Piece for Received {
    fn own_size(&self) -> usize {
        allocation_size(self.0.len())
    }
}

impl AsRef<[u8]> for RawString {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl From<Bytes> for RawString {
    fn from(bytes: Bytes) -> Self {
        Self(Buffer::Received(Shared::new(Received(bytes))))
    }
}

impl From<Vec<u8>> for RawString {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Buffer::Edited(Shared::new(bytes)))
    }
}

impl RawString {
    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            Buffer::Received(received) => &received.0,
            Buffer::Edited(bytes) => bytes,
        }
    }

    /// Copies the string only if a reply or a snapshot still holds it.
    pub fn make_mut(&mut self) -> &mut Vec<u8> {
        if let Buffer::Received(received) = &mut self.0 {
            *self = Vec::from(std::mem::take(&mut received.make_mut().0)).into();
        }
        match &mut self.0 {
            Buffer::Edited(bytes) => bytes.make_mut(),
            Buffer::Received(_) => unreachable!("converted above"),
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        let capacity = match &self.0 {
            Buffer::Received(received) => received.0.len(),
            Buffer::Edited(bytes) => bytes.capacity(),
        };
        size_of::<Bytes>() + allocation_size(capacity)
    }
}

/// A view of a string value in either form.
#[derive(Clone, Copy)]
pub enum Str<'a> {
    Inline(&'a [u8]),
    Raw(&'a RawString),
}

impl<'a> Str<'a> {
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        match self {
            Self::Inline(bytes) => bytes,
            Self::Raw(raw) => raw.as_bytes(),
        }
    }

    /// An owned handle, which borrows a raw string's buffer.
    pub fn to_shared(self) -> Bytes {
        match self {
            Self::Inline(bytes) => Bytes::copy_from_slice(bytes),
            Self::Raw(raw) => Bytes::from_owner(Loan::of(raw)),
        }
    }

    /// The name that Redis would give the encoding of this value.
    pub(crate) fn encoding(self) -> &'static str {
        let is_integer = |bytes| {
            let number = str::from_utf8(bytes).ok().and_then(|text| text.parse::<i64>().ok());
            number.is_some_and(|number| itoa::Buffer::new().format(number).as_bytes() == bytes)
        };
        match self {
            Self::Inline(bytes) if bytes.len() <= 20 && is_integer(bytes) => "int",
            Self::Inline(bytes) if bytes.len() <= 44 => "embstr",
            _ => "raw",
        }
    }
}

impl Deref for Str<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes()
    }
}
