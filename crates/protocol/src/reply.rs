//! The reply writer. Callers name RESP3's types, and RESP2 clients get the usual stand-ins.

use std::num::NonZeroUsize;

use bytes::Bytes;

use crate::LARGE;
use crate::number::format_f64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// Encoded replies. Large values are spliced in by reference.
#[derive(Debug, Default)]
pub struct Reply {
    pub(crate) bytes: Vec<u8>,
    /// Each value goes out before the byte at its offset in `bytes`.
    pub(crate) splices: Vec<(usize, Bytes)>,
    spliced_len: usize,
    ceiling: Option<NonZeroUsize>,
    protocol: Protocol,
}

/// A place in a [`Reply`], at which to put a header once its length is known, or to cut back to.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Deferred(usize);

#[inline(always)]
fn push_header(out: &mut Vec<u8>, kind: u8, len: usize) {
    match len {
        0..10 => out.extend_from_slice(&[kind, b'0' + len as u8, b'\r', b'\n']),
        10..100 => {
            let (tens, ones) = (b'0' + len as u8 / 10, b'0' + len as u8 % 10);
            out.extend_from_slice(&[kind, tens, ones, b'\r', b'\n']);
        }
        _ => push_line(out, kind, itoa::Buffer::new().format(len).as_bytes()),
    }
}

#[inline]
fn push_line(out: &mut Vec<u8>, kind: u8, text: &[u8]) {
    out.reserve(text.len() + 3);
    out.push(kind);
    out.extend_from_slice(text);
    out.extend_from_slice(b"\r\n");
}

#[inline]
fn push_bulk(out: &mut Vec<u8>, value: &[u8]) {
    push_header(out, b'$', value.len());
    out.extend_from_slice(value);
    out.extend_from_slice(b"\r\n");
}

/// Appends a command as a client would send it.
pub fn encode_command(out: &mut Vec<u8>, args: impl ExactSizeIterator<Item = impl AsRef<[u8]>>) {
    push_header(out, b'*', args.len());
    args.for_each(|arg| push_bulk(out, arg.as_ref()));
}

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, ..Self::default() }
    }

    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    /// Beyond this many bytes, values are dropped, so that a small request cannot take much memory
    /// for a reply that will never be sent. 0 is no ceiling. Once overflowing, a reply stays so.
    #[inline]
    pub fn set_ceiling(&mut self, bytes: usize) {
        if !self.is_overflowing() {
            self.ceiling = NonZeroUsize::new(bytes);
        }
    }

    /// Whether values may have been dropped, so that the reply must not be sent.
    #[inline]
    pub fn is_overflowing(&self) -> bool {
        self.ceiling.is_some_and(|ceiling| self.bytes.len() > ceiling.get())
    }

    /// An empty reply with the same protocol and ceiling, for a part to [`Self::append`] later.
    pub fn part(&self) -> Self {
        Self { ceiling: self.ceiling, ..Self::new(self.protocol) }
    }

    /// Bytes on the wire.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() + self.spliced_len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(bytes);
    }

    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.splices.clear();
        self.spliced_len = 0;
    }

    #[inline]
    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    pub fn simple(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// `text` starts with the error's code, such as `ERR`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    /// Line breaks become spaces, so that echoed user text cannot break the framing.
    fn line(&mut self, kind: u8, text: &[u8]) {
        self.bytes.push(kind);
        let unbroken = |byte: &u8| if matches!(byte, b'\r' | b'\n') { b' ' } else { *byte };
        self.bytes.extend(text.iter().map(unbroken));
        self.bytes.extend_from_slice(b"\r\n");
    }

    #[inline]
    pub fn integer(&mut self, value: impl itoa::Integer) {
        if !self.is_overflowing() {
            push_line(&mut self.bytes, b':', itoa::Buffer::new().format(value).as_bytes());
        }
    }

    /// The integer 1 or 0, in both protocols.
    #[inline]
    pub fn flag(&mut self, value: bool) {
        self.bytes.extend_from_slice(if value { b":1\r\n" } else { b":0\r\n" });
    }

    pub fn boolean(&mut self, value: bool) {
        match self.protocol {
            Protocol::Resp2 => self.flag(value),
            Protocol::Resp3 => push_line(&mut self.bytes, b'#', if value { b"t" } else { b"f" }),
        }
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        match self.ceiling {
            Some(ceiling) if self.bytes.len() + value.len() > ceiling.get() => {
                self.overflow(ceiling)
            }
            _ => push_bulk(&mut self.bytes, value),
        }
    }

    /// Passes the ceiling by a byte, in place of a value that may be far longer.
    #[cold]
    fn overflow(&mut self, ceiling: NonZeroUsize) {
        self.bytes.resize(self.bytes.len().max(ceiling.get() + 1), 0);
    }

    #[inline]
    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    pub fn bulk_integer(&mut self, value: impl itoa::Integer) {
        self.bulk(itoa::Buffer::new().format(value));
    }

    /// A bulk string that is not copied if it is large.
    pub fn shared(&mut self, value: Bytes) {
        if value.len() < LARGE {
            return self.bulk(value);
        }
        push_header(&mut self.bytes, b'$', value.len());
        self.spliced_len += value.len();
        self.splices.push((self.bytes.len(), value));
        self.bytes.extend_from_slice(b"\r\n");
    }

    /// An array of bulk strings.
    pub fn bulks(
        &mut self,
        values: impl IntoIterator<IntoIter: ExactSizeIterator, Item: AsRef<[u8]>>,
    ) {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    pub fn double(&mut self, value: f64) {
        self.line_or_bulk(b',', format_f64(value).as_ref());
    }

    /// A double that the caller has formatted.
    pub fn double_text(&mut self, text: impl AsRef<[u8]>) {
        self.line_or_bulk(b',', text.as_ref());
    }

    pub fn big_number(&mut self, digits: impl AsRef<[u8]>) {
        self.line_or_bulk(b'(', digits.as_ref());
    }

    fn line_or_bulk(&mut self, kind: u8, text: &[u8]) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(text),
            Protocol::Resp3 if self.is_overflowing() => {}
            Protocol::Resp3 => self.line(kind, text),
        }
    }

    /// Text for people to read; `format` is usually `txt`.
    pub fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        push_header(&mut self.bytes, b'=', text.len() + 4);
        self.bytes.extend_from_slice(format);
        push_line(&mut self.bytes, b':', text);
    }

    #[inline]
    pub fn null(&mut self) {
        if !self.is_overflowing() {
            self.bytes.extend_from_slice(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
        }
    }

    pub fn null_array(&mut self) {
        self.bytes.extend_from_slice(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        if !self.is_overflowing() {
            push_header(&mut self.bytes, b'*', len);
        }
    }

    pub fn map(&mut self, pairs: usize) {
        self.aggregate(b'%', pairs, 2);
    }

    pub fn set(&mut self, len: usize) {
        self.aggregate(b'~', len, 1);
    }

    pub fn push(&mut self, len: usize) {
        self.aggregate(b'>', len, 1);
    }

    /// RESP2 has no stand-in for attributes: check [`Self::is_resp3`] first.
    pub fn attribute(&mut self, pairs: usize) {
        push_header(&mut self.bytes, b'|', pairs);
    }

    fn aggregate(&mut self, kind: u8, len: usize, width: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(len * width),
            Protocol::Resp3 => push_header(&mut self.bytes, kind, len),
        }
    }

    /// Bytes that are already RESP.
    pub fn raw(&mut self, encoded: &[u8]) {
        self.bytes.extend_from_slice(encoded);
    }

    /// The same without a copy. [`Self::truncate`] may leave them, so add them between replies.
    pub fn raw_shared(&mut self, encoded: Bytes) {
        self.spliced_len += encoded.len();
        self.splices.push((self.bytes.len(), encoded));
    }

    #[inline]
    pub fn defer(&self) -> Deferred {
        Deferred(self.bytes.len())
    }

    /// Puts an array's header at `at`. Of nested deferred headers, put the inner one first.
    pub fn array_at(&mut self, at: Deferred, len: usize) {
        self.insert(at, |reply| reply.array(len));
    }

    pub fn map_at(&mut self, at: Deferred, pairs: usize) {
        self.insert(at, |reply| reply.map(pairs));
    }

    fn insert(&mut self, Deferred(at): Deferred, header: impl FnOnce(&mut Self)) {
        let end = self.bytes.len();
        header(self);
        let added = self.bytes.len() - end;
        self.bytes[at..].rotate_right(added);
        let moved = self.splices.iter_mut().rev().take_while(|(offset, _)| *offset > at);
        moved.for_each(|(offset, _)| *offset += added);
    }

    /// Drops everything written since `at`.
    pub fn truncate(&mut self, Deferred(at): Deferred) {
        self.bytes.truncate(at);
        while let Some((_, value)) = self.splices.pop_if(|(offset, _)| *offset > at) {
            self.spliced_len -= value.len();
        }
    }

    pub fn append(&mut self, other: &Self) {
        let base = self.bytes.len();
        self.bytes.extend_from_slice(&other.bytes);
        self.splices.extend(other.splices.iter().map(|(at, value)| (base + at, value.clone())));
        self.spliced_len += other.spliced_len;
    }

    /// The wire bytes in one piece, which copies any spliced values in.
    pub fn contiguous(&mut self) -> &[u8] {
        if !self.splices.is_empty() {
            let mut whole = Vec::with_capacity(self.len());
            let mut copied = 0;
            for (offset, value) in self.splices.drain(..) {
                whole.extend_from_slice(&self.bytes[copied..offset]);
                whole.extend_from_slice(&value);
                copied = offset;
            }
            whole.extend_from_slice(&self.bytes[copied..]);
            (self.bytes, self.spliced_len) = (whole, 0);
        }
        &self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_type_in_both_protocols() {
        type Case = (fn(&mut Reply), &'static str, &'static str);
        let cases: [Case; 8] = [
            (|r| r.null(), "$-1\r\n", "_\r\n"),
            (|r| r.null_array(), "*-1\r\n", "_\r\n"),
            (|r| r.map(60), "*120\r\n", "%60\r\n"),
            (|r| r.set(2), "*2\r\n", "~2\r\n"),
            (|r| r.double(1.5), "$3\r\n1.5\r\n", ",1.5\r\n"),
            (|r| r.boolean(true), ":1\r\n", "#t\r\n"),
            (|r| r.verbatim(b"txt", "a"), "$1\r\na\r\n", "=5\r\ntxt:a\r\n"),
            (|r| r.error("ERR a\r\n+b"), "-ERR a  +b\r\n", "-ERR a  +b\r\n"),
        ];
        for (write, resp2, resp3) in cases {
            for (protocol, expected) in [(Protocol::Resp2, resp2), (Protocol::Resp3, resp3)] {
                let mut reply = Reply::new(protocol);
                write(&mut reply);
                assert_eq!(reply.contiguous(), expected.as_bytes());
            }
        }
    }

    #[test]
    fn a_reply_stops_growing_at_its_ceiling() {
        let writes: [fn(&mut Reply); 6] = [
            |r| r.bulk([0; 5000]),
            |r| r.integer(1),
            |r| r.double(1.5),
            |r| r.null(),
            |r| r.array(2),
            |r| {
                let mut part = r.part();
                part.bulk([0; 5000]);
                assert!(part.is_overflowing());
                r.bulk(part.contiguous());
            },
        ];
        for write in writes {
            let mut reply = Reply::new(Protocol::Resp3);
            reply.set_ceiling(100);
            (0..100).for_each(|_| write(&mut reply));
            assert!(reply.is_overflowing() && reply.len() < 110);
        }
    }

    #[test]
    fn deferred_headers_and_cuts_keep_spliced_values_in_place() {
        let large = Bytes::from(vec![b'x'; LARGE]);
        let mut reply = Reply::default();
        reply.shared(large.clone());
        let array = reply.defer();
        reply.shared(large.clone());
        let cut = reply.defer();
        reply.shared(large.clone());
        reply.truncate(cut);
        reply.array_at(array, 1);

        let mut expected = Reply::default();
        expected.bulk(&large);
        expected.bulks([&large]);
        assert_eq!(reply.len(), expected.len());
        assert_eq!(reply.contiguous(), expected.contiguous());
    }
}
