//! Reading the RESP2 replies of another server.

use std::io::{self, BufRead, ErrorKind, Read};

use crate::number::parse_i64;

const LONGEST_LINE: u64 = 64 << 10;

/// A reply or a published message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Response {
    /// A simple string or a bulk string.
    Text(Vec<u8>),
    Error(Vec<u8>),
    Integer(i64),
    List(Vec<Response>),
    Null,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the reply is too large, or is not RESP2")]
pub struct Malformed;

#[derive(Clone, Copy)]
struct Bounds {
    bytes: i64,
    items: i64,
    depth: usize,
}

/// Far above any reply that one server needs from another.
const SMALL: Bounds = Bounds { bytes: 1 << 20, items: 64, depth: 2 };
const ANY_SIZE: Bounds = Bounds { bytes: i64::MAX, items: i64::MAX, depth: 8 };

enum Stop {
    Io(io::Error),
    /// The input ends in the middle of a line.
    OpenLine,
    Malformed,
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl Response {
    /// The first response and its length, or `None` if more bytes are needed. It must be small,
    /// since each call starts again from its first byte.
    pub fn parse(bytes: &[u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let mut rest = bytes;
        match read(&mut rest, SMALL) {
            Ok(response) => Ok(Some((response, bytes.len() - rest.len()))),
            Err(Stop::Io(_) | Stop::OpenLine) if bytes.len() < SMALL.bytes as usize => Ok(None),
            Err(_) => Err(Malformed),
        }
    }

    /// Waits for a response of any size. Memory grows with the bytes that arrive, whatever a length
    /// promises.
    pub fn read(stream: &mut impl BufRead) -> io::Result<Self> {
        read(stream, ANY_SIZE).map_err(|stop| match stop {
            Stop::Io(error) => error,
            Stop::OpenLine | Stop::Malformed => {
                io::Error::new(ErrorKind::InvalidData, "it does not speak RESP")
            }
        })
    }

    pub fn into_bytes(self) -> Option<Vec<u8>> {
        if let Self::Text(bytes) = self { Some(bytes) } else { None }
    }

    pub fn into_text(self) -> Option<String> {
        self.into_bytes().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    }

    pub fn into_count(self) -> Option<u64> {
        if let Self::Integer(count) = self { count.try_into().ok() } else { None }
    }

    pub fn into_list(self) -> Option<Vec<Self>> {
        if let Self::List(items) = self { Some(items) } else { None }
    }
}

fn read(stream: &mut impl BufRead, bounds: Bounds) -> Result<Response, Stop> {
    let mut line = Vec::new();
    stream.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    let (kind, text) = match &line[..] {
        [kind, text @ .., b'\r', b'\n'] => (kind, text),
        [] => return Err(Stop::Io(ErrorKind::UnexpectedEof.into())),
        [.., last] if *last != b'\n' && line.len() < LONGEST_LINE as usize => {
            return Err(Stop::OpenLine);
        }
        _ => return Err(Stop::Malformed),
    };
    match (kind, parse_i64(text)) {
        (b'+', _) => Ok(Response::Text(text.into())),
        (b'-', _) => Ok(Response::Error(text.into())),
        (b':', Some(value)) => Ok(Response::Integer(value)),
        (b'$' | b'*', Some(-1)) => Ok(Response::Null),
        (b'$', Some(length @ 0..)) if length <= bounds.bytes => {
            let (mut bytes, mut end) = (Vec::new(), [0; 2]);
            stream.take(length.unsigned_abs()).read_to_end(&mut bytes)?;
            stream.read_exact(&mut end)?;
            if end == *b"\r\n" { Ok(Response::Text(bytes)) } else { Err(Stop::Malformed) }
        }
        (b'*', Some(count @ 0..)) if count <= bounds.items && bounds.depth > 0 => {
            let inner = Bounds { depth: bounds.depth - 1, ..bounds };
            (0..count).map(|_| read(stream, inner)).collect::<Result<_, _>>().map(Response::List)
        }
        _ => Err(Stop::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::Response::*;
    use super::*;

    const NOT_RESP2: [&str; 5] = ["HTTP/1.1 400\r\n", "\n", "$-2\r\n", "$1\r\nabc", ":x\r\n"];

    #[test]
    fn a_response_is_read_only_once_it_is_whole() {
        let bytes = b"*5\r\n+OK\r\n-ERR no\r\n:-3\r\n$3\r\na\r\n\r\n*1\r\n$-1\r\n+next";
        let length = bytes.len() - "+next".len();
        for cut in 0..length {
            assert_eq!(Response::parse(&bytes[..cut]), Ok(None));
            assert!(Response::read(&mut &bytes[..cut]).is_err());
        }
        let (ok, no, text) = (Text("OK".into()), Error("ERR no".into()), Text("a\r\n".into()));
        let expected = List(vec![ok, no, Integer(-3), text, List(vec![Null])]);
        assert_eq!(Response::read(&mut &bytes[..]).unwrap(), expected);
        assert_eq!(Response::parse(bytes), Ok(Some((expected, length))));
    }

    #[test]
    fn parsing_refuses_what_is_not_small() {
        let endless = "+".repeat(LONGEST_LINE as usize);
        let large = ["$99999999999\r\n", "*65\r\n", "*1\r\n*1\r\n*1\r\n", &endless];
        for bytes in large.into_iter().chain(NOT_RESP2) {
            assert_eq!(Response::parse(bytes.as_bytes()), Err(Malformed));
        }
    }

    #[test]
    fn reading_believes_no_length_and_no_depth() {
        let deep = "*1\r\n".repeat(100_000);
        let huge = ["$9223372036854775807\r\n", "*9223372036854775807\r\n", &deep];
        for bytes in huge.into_iter().chain(NOT_RESP2) {
            assert!(Response::read(&mut bytes.as_bytes()).is_err());
        }
    }
}
