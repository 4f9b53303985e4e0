//! String values. A short one lives inside its key's allocation; a long or edited one is a
//! [`RawString`].

use std::ops::Deref;

use bytes::Bytes;
use triomphe::Arc;

use crate::memory::allocation_size;

/// A string in a buffer of its own, which replies and snapshots share rather than copy.
#[derive(Clone)]
pub struct RawString(Buffer);

#[derive(Clone)]
enum Buffer {
    /// The buffer that the value arrived in.
    Received(Box<Bytes>),
    Edited(Arc<Vec<u8>>),
}

struct SharedVec(Arc<Vec<u8>>);

impl AsRef<[u8]> for SharedVec {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl From<Bytes> for RawString {
    fn from(bytes: Bytes) -> Self {
        Self(Buffer::Received(Box::new(bytes)))
    }
}

impl From<Vec<u8>> for RawString {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Buffer::Edited(Arc::new(bytes)))
    }
}

impl RawString {
    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            Buffer::Received(bytes) => bytes,
            Buffer::Edited(bytes) => bytes,
        }
    }

    /// Copies the string only if a reply or a snapshot still holds it.
    pub fn make_mut(&mut self) -> &mut Vec<u8> {
        if let Buffer::Received(bytes) = &mut self.0 {
            *self = Vec::from(std::mem::take(&mut **bytes)).into();
        }
        match &mut self.0 {
            Buffer::Edited(bytes) => Arc::make_mut(bytes),
            Buffer::Received(_) => unreachable!("converted above"),
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        let capacity = match &self.0 {
            Buffer::Received(bytes) => bytes.len(),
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

    /// An owned handle, which shares a raw string's buffer.
    pub fn to_shared(self) -> Bytes {
        match self {
            Self::Inline(bytes) => Bytes::copy_from_slice(bytes),
            Self::Raw(RawString(Buffer::Received(bytes))) => Bytes::clone(bytes),
            Self::Raw(RawString(Buffer::Edited(bytes))) => {
                Bytes::from_owner(SharedVec(bytes.clone()))
            }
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
