//! Stream ids as text: the forms that arguments take, and the one form that replies have.

use std::ops::RangeInclusive;

use ochre_storage::stream::StreamId;

use crate::families::prelude::*;

pub(super) const ALL: RangeInclusive<StreamId> = StreamId::MIN..=StreamId::MAX;

const INVALID: Error = Error::Message("Invalid stream ID specified as stream command argument");
const MAX_ARGUMENT_LEN: usize = 127;
/// Two numbers of 20 digits and a dash.
const MAX_TEXT_LEN: usize = 41;

/// `ms-seq`, or `ms` for `ms-0`.
pub(super) fn parse(text: &[u8]) -> Result<StreamId> {
    parse_with_default(text, 0)
}

/// As [`parse`], with `-` and `+` for the least and the greatest id.
pub(super) fn parse_position(text: &[u8]) -> Result<StreamId> {
    extreme(text).map_or_else(|| parse(text), Ok)
}

/// The first id within a range that starts at `text`, which `(` makes exclusive.
pub(super) fn parse_start(text: &[u8]) -> Result<StreamId> {
    match text.strip_prefix(b"(") {
        Some(id) => {
            parse(id)?.successor().ok_or(Error::Message("invalid start ID for the interval"))
        }
        None => parse_position(text),
    }
}

/// The last id within a range that ends at `text`. A bare `ms` reaches to that millisecond's end.
pub(super) fn parse_end(text: &[u8]) -> Result<StreamId> {
    match text.strip_prefix(b"(") {
        Some(id) => parse_with_default(id, u64::MAX)?
            .predecessor()
            .ok_or(Error::Message("invalid end ID for the interval")),
        None => extreme(text).map_or_else(|| parse_with_default(text, u64::MAX), Ok),
    }
}

/// The id that XADD is asked to use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Requested {
    /// `*`
    Next,
    /// `ms-*`
    NextWithin(u64),
    Exactly(StreamId),
}

impl Requested {
    pub(super) fn parse(text: &[u8]) -> Result<Self> {
        match text {
            b"*" => Ok(Self::Next),
            [ms @ .., b'-', b'*'] => number(ms).map(Self::NextWithin),
            _ => parse(text).map(Self::Exactly),
        }
    }

    /// The id in a stream whose last id is `last`. It is for the stream to refuse one that is not
    /// greater, as this is when the clock's or the given millisecond has no id left.
    pub(super) fn resolve(self, last: StreamId, now: u64) -> StreamId {
        match self {
            Self::Next => StreamId::new(now, 0).max(last.successor().unwrap_or(last)),
            Self::NextWithin(ms) if ms == last.ms => StreamId::new(ms, last.seq.saturating_add(1)),
            Self::NextWithin(ms) => StreamId::new(ms, 0),
            Self::Exactly(id) => id,
        }
    }
}

fn extreme(text: &[u8]) -> Option<StreamId> {
    match text {
        b"-" => Some(StreamId::MIN),
        b"+" => Some(StreamId::MAX),
        _ => None,
    }
}

fn parse_with_default(text: &[u8], default_seq: u64) -> Result<StreamId> {
    if text.len() > MAX_ARGUMENT_LEN {
        return Err(INVALID);
    }
    match text.iter().position(|byte| *byte == b'-') {
        Some(dash) => Ok(StreamId::new(number(&text[..dash])?, number(&text[dash + 1..])?)),
        None => Ok(StreamId::new(number(text)?, default_seq)),
    }
}

/// Unlike other integer arguments, these may have leading space, a plus sign and leading zeros.
fn number(text: &[u8]) -> Result<u64> {
    str::from_utf8(text.trim_ascii_start()).ok().and_then(|text| text.parse().ok()).ok_or(INVALID)
}

/// An id as `ms-seq`, on the stack.
pub(super) struct IdText {
    bytes: [u8; MAX_TEXT_LEN],
    len: usize,
}

pub(super) fn text(id: StreamId) -> IdText {
    let mut text = IdText { bytes: [0; MAX_TEXT_LEN], len: 0 };
    for part in [itoa::Buffer::new().format(id.ms), "-", itoa::Buffer::new().format(id.seq)] {
        text.bytes[text.len..][..part.len()].copy_from_slice(part.as_bytes());
        text.len += part.len();
    }
    text
}

impl AsRef<[u8]> for IdText {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
