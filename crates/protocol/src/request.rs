//! The request parser. It takes every whole command out of a connection's buffer in one call, and
//! records arguments as ranges, so a batch of small commands is neither copied nor allocated.

use bytes::{Buf, BufMut, Bytes, BytesMut};

use crate::args::{Args, Span};
use crate::number::parse_i64;
use crate::{LARGE, split_words};

/// The longest inline command, and the longest line that may hold a length.
const MAX_LINE: usize = 64 * 1024;
const MAX_ARGS: i64 = i32::MAX as i64;
const MAX_ARGS_BEFORE_AUTH: i64 = 10;
const MAX_BULK_BEFORE_AUTH: usize = 16 * 1024;
/// Bounds how long one connection can occupy the executor with one batch.
const MAX_BATCH: usize = 1024;
/// The most room that an earlier argument earns for the next.
const MAX_PROVEN: usize = 4 << 20;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_bulk: usize,
    /// Until a client has authenticated, it may send only a few short arguments.
    pub authenticated: bool,
}

/// Input that is not RESP. The stream cannot be resynchronised after one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("too big inline request")]
    InlineTooBig,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("too big mbulk count string")]
    CountTooBig,
    #[error("invalid multibulk length")]
    InvalidCount,
    #[error("unauthenticated multibulk length")]
    UnauthenticatedCount,
    #[error("expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("too big bulk count string")]
    LengthTooBig,
    #[error("invalid bulk length")]
    InvalidLength,
    #[error("unauthenticated bulk length")]
    UnauthenticatedLength,
    #[error("invalid CRLF in request")]
    MissingCrlf,
}

/// A batch of parsed commands, and the parser's place while the first one is still arriving.
#[derive(Default)]
pub struct Requests {
    input: Bytes,
    spans: Vec<Span>,
    detached: Vec<Bytes>,
    /// For each command, the index in `spans` just past its last argument.
    ends: Vec<usize>,
    /// How much of the connection's buffer has been parsed.
    position: usize,
    /// Arguments that the command being parsed still lacks.
    missing: usize,
    large: Option<LargeArg>,
    /// The room that the last large argument took, up to [`MAX_PROVEN`].
    last_large: usize,
}

/// A large argument that is read straight into the buffer in which it will be stored.
struct LargeArg {
    bytes: Vec<u8>,
    len_with_crlf: usize,
}

impl LargeArg {
    fn missing(&self) -> usize {
        self.len_with_crlf - self.bytes.len()
    }

    /// Grows in proportion to what has arrived, so a declared length alone costs little. A client
    /// gets room for as much as it has `proven` at once, which spares a series of values the moves.
    fn make_room(&mut self, at_least: usize, proven: usize) {
        if self.bytes.capacity() - self.bytes.len() < at_least {
            let step = ((self.bytes.len() + at_least) * 16).max(8 * LARGE).max(proven);
            self.bytes.reserve_exact(step.min(self.missing()));
        }
    }
}

impl Requests {
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The command at `index`, which has at least a name.
    #[inline]
    pub fn command(&self, index: usize) -> Args<'_> {
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        let spans = &self.spans[start..self.ends[index]];
        Args { input: &self.input, spans, detached: &self.detached }
    }

    /// Forgets the batch, ready for the next call to [`Self::parse`].
    pub fn clear(&mut self) {
        self.input = Bytes::new();
        self.spans.clear();
        self.spans.shrink_to(8 * MAX_BATCH);
        self.detached.clear();
        self.ends.clear();
    }

    /// Bytes held here that have left the connection's buffer.
    pub fn buffered(&self) -> usize {
        self.input.len()
            + self.spans.len() * size_of::<Span>()
            + self.detached.iter().map(Bytes::len).sum::<usize>()
            + self.large.as_ref().map_or(0, |large| large.bytes.len())
    }

    /// While a large argument is arriving, the place to read it into without a copy. It is valid
    /// only if nothing was added to the connection's buffer since the last call to `parse`.
    pub fn direct_buffer(&mut self) -> Option<impl BufMut> {
        let large = self.large.as_mut().filter(|large| large.missing() > 0)?;
        large.make_room(1, self.last_large);
        let missing = large.missing();
        Some((&mut large.bytes).limit(missing))
    }

    /// Moves whole commands from `input` into this batch, which must be empty.
    ///
    /// If the batch is still empty afterwards, append to `input` and call again: parsing goes on
    /// where it stopped. An error is reported only once the commands before it have been handed
    /// out, because one of them may be the AUTH that lifts the limits.
    pub fn parse(&mut self, input: &mut BytesMut, limits: Limits) -> Result<(), ProtocolError> {
        debug_assert!(self.is_empty());
        let mut consumed = 0;
        while self.ends.len() < MAX_BATCH {
            let (spans, detached) = (self.ends.last().copied().unwrap_or(0), self.detached.len());
            match self.parse_command(input, limits) {
                Ok(true) if self.spans.len() > spans => self.ends.push(self.spans.len()),
                // Blank lines and empty arrays are dropped at once, so that they cannot pile up.
                Ok(true) if self.is_empty() => input.advance(std::mem::take(&mut self.position)),
                Ok(true) => {}
                Ok(false) if self.is_empty() => return Ok(()),
                Err(error) if self.is_empty() => return Err(error),
                Ok(false) | Err(_) => {
                    // The unfinished command starts the next batch, and is parsed again there.
                    self.spans.truncate(spans);
                    self.detached.truncate(detached);
                    break;
                }
            }
            consumed = self.position;
        }
        self.input = input.split_to(consumed).freeze();
        (self.position, self.missing) = (0, 0);
        Ok(())
    }

    /// Whether a whole command, perhaps an empty one, was parsed.
    #[inline]
    fn parse_command(
        &mut self,
        input: &mut BytesMut,
        limits: Limits,
    ) -> Result<bool, ProtocolError> {
        use ProtocolError::*;
        if self.missing == 0 {
            match input.get(self.position) {
                None => return Ok(false),
                Some(b'*') => {}
                Some(_) => return self.parse_inline(input),
            }
            let Some((count, end)) = length_line(input, self.position, CountTooBig, InvalidCount)?
            else {
                return Ok(false);
            };
            if count > MAX_ARGS {
                return Err(InvalidCount);
            } else if count > MAX_ARGS_BEFORE_AUTH && !limits.authenticated {
                return Err(UnauthenticatedCount);
            }
            (self.position, self.missing) = (end, count.max(0) as usize);
        }
        if self.large.is_none() {
            self.parse_short_bulks(input, limits);
        }
        while self.missing > 0 {
            let span = match self.large {
                None => self.parse_bulk(input, limits)?,
                Some(_) => self.finish_large(input)?,
            };
            let Some(span) = span else { return Ok(false) };
            self.spans.push(span);
            self.missing -= 1;
        }
        Ok(true)
    }

    /// The usual case in one tight loop: whole arguments of under 100 bytes. It stops before any other.
    #[inline(always)]
    fn parse_short_bulks(&mut self, input: &[u8], limits: Limits) {
        let (mut at, mut missing) = (self.position, self.missing);
        while missing > 0 && limits.max_bulk >= 100 {
            let (start, len) = match input.get(at..).and_then(<[u8]>::first_chunk) {
                Some([b'$', a @ b'0'..=b'9', b'\r', b'\n', _]) => (at + 4, a - b'0'),
                Some([b'$', a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', b'\n']) => {
                    (at + 5, (a - b'0') * 10 + (b - b'0'))
                }
                _ => break,
            };
            let end = start + usize::from(len);
            let (Some(b"\r\n"), Some(span)) =
                (input.get(end..end + 2), Span::range(start, len.into()))
            else {
                break;
            };
            self.spans.push(span);
            (at, missing) = (end + 2, missing - 1);
        }
        (self.position, self.missing) = (at, missing);
    }

    fn parse_bulk(
        &mut self,
        input: &mut BytesMut,
        limits: Limits,
    ) -> Result<Option<Span>, ProtocolError> {
        use ProtocolError::*;
        match input.get(self.position) {
            None => return Ok(None),
            Some(b'$') => {}
            Some(other) => return Err(ExpectedBulk(*other)),
        }
        let Some((len, start)) = length_line(input, self.position, LengthTooBig, InvalidLength)?
        else {
            return Ok(None);
        };
        let len = usize::try_from(len).ok().filter(|len| *len <= limits.max_bulk);
        let len = len.ok_or(InvalidLength)?;
        if len > MAX_BULK_BEFORE_AUTH && !limits.authenticated {
            return Err(UnauthenticatedLength);
        }
        let end = start + len;
        match input.get(end..end + 2) {
            Some(b"\r\n") => {
                self.position = end + 2;
                Ok(Some(Span::range(start, len).unwrap_or_else(|| {
                    Span::detach(Bytes::copy_from_slice(&input[start..end]), &mut self.detached)
                })))
            }
            Some(_) => Err(MissingCrlf),
            // Only a batch's first command keeps its progress between calls.
            None if len >= LARGE && self.ends.is_empty() => {
                self.position = start;
                self.large = Some(LargeArg { bytes: Vec::new(), len_with_crlf: len + 2 });
                self.finish_large(input)
            }
            None => Ok(None),
        }
    }

    #[cold]
    fn finish_large(&mut self, input: &mut BytesMut) -> Result<Option<Span>, ProtocolError> {
        let Some(mut large) = self.large.take() else { return Ok(None) };
        let arrived = (input.len() - self.position).min(large.missing());
        large.make_room(arrived, self.last_large);
        large.bytes.extend_from_slice(&input[self.position..][..arrived]);
        if large.missing() > 0 {
            input.truncate(self.position);
            self.large = Some(large);
            return Ok(None);
        }
        self.position += arrived;
        if !large.bytes.ends_with(b"\r\n") {
            return Err(ProtocolError::MissingCrlf);
        }
        self.last_large = large.len_with_crlf.min(MAX_PROVEN);
        large.bytes.truncate(large.len_with_crlf - 2);
        Ok(Some(Span::detach(large.bytes.into(), &mut self.detached)))
    }

    #[cold]
    fn parse_inline(&mut self, input: &[u8]) -> Result<bool, ProtocolError> {
        let rest = &input[self.position..];
        let Some(end) = memchr::memchr(b'\n', &rest[..rest.len().min(MAX_LINE + 1)]) else {
            return if rest.len() > MAX_LINE {
                Err(ProtocolError::InlineTooBig)
            } else {
                Ok(false)
            };
        };
        for word in split_words(&rest[..end]).ok_or(ProtocolError::UnbalancedQuotes)? {
            self.spans.push(Span::detach(word.into(), &mut self.detached));
        }
        self.position += end + 1;
        Ok(true)
    }
}

/// The number after the type byte at `at`, and where its line ends.
#[inline(always)]
fn length_line(
    input: &[u8],
    at: usize,
    too_big: ProtocolError,
    invalid: ProtocolError,
) -> Result<Option<(i64, usize)>, ProtocolError> {
    let digit = |byte: &u8| i64::from(byte - b'0');
    match &input[at + 1..] {
        [a @ b'0'..=b'9', b'\r', b'\n', ..] => Ok(Some((digit(a), at + 4))),
        [a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', b'\n', ..] => {
            Ok(Some((digit(a) * 10 + digit(b), at + 5)))
        }
        line => match memchr::memchr(b'\r', &line[..line.len().min(MAX_LINE + 1)]) {
            None if line.len() > MAX_LINE => Err(too_big),
            None => Ok(None),
            Some(end) => match line.get(end + 1) {
                None => Ok(None),
                Some(b'\n') => Ok(Some((parse_i64(&line[..end]).ok_or(invalid)?, at + end + 3))),
                Some(_) => Err(invalid),
            },
        },
    }
}

#[cfg(test)]
mod tests;
