//! Reading RESP2 replies from a stream.

use std::io::{self, BufRead, ErrorKind, Read};

use ochre_protocol::number::parse_i64;

const LONGEST_LINE: u64 = 64 * 1024;
const MOST_DEPTH: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    /// A simple string or a bulk string.
    Text(Vec<u8>),
    Error(String),
    Integer(i64),
    List(Vec<Reply>),
    Null,
}

impl Reply {
    pub(super) fn read(stream: &mut impl BufRead) -> io::Result<Self> {
        read(stream, 0)
    }

    pub(crate) fn into_bytes(self) -> Option<Vec<u8>> {
        if let Self::Text(bytes) = self { Some(bytes) } else { None }
    }

    pub(crate) fn into_text(self) -> Option<String> {
        self.into_bytes().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    }

    pub(crate) fn into_count(self) -> Option<u64> {
        if let Self::Integer(count) = self { count.try_into().ok() } else { None }
    }

    pub(crate) fn into_list(self) -> Option<Vec<Self>> {
        if let Self::List(items) = self { Some(items) } else { None }
    }
}

/// Memory grows with the bytes that arrive, whatever a length promises.
fn read(stream: &mut impl BufRead, depth: usize) -> io::Result<Reply> {
    let malformed = || io::Error::new(ErrorKind::InvalidData, "it does not speak RESP");
    let mut line = Vec::new();
    stream.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    let [kind, text @ .., b'\r', b'\n'] = &line[..] else {
        return Err(if line.is_empty() { ErrorKind::UnexpectedEof.into() } else { malformed() });
    };
    match (kind, parse_i64(text)) {
        (b'+', _) => Ok(Reply::Text(text.into())),
        (b'-', _) => Ok(Reply::Error(String::from_utf8_lossy(text).into_owned())),
        (b':', Some(value)) => Ok(Reply::Integer(value)),
        (b'$' | b'*', Some(-1)) => Ok(Reply::Null),
        (b'$', Some(length @ 0..)) => {
            let (mut bytes, mut end) = (Vec::new(), [0; 2]);
            stream.take(length.unsigned_abs()).read_to_end(&mut bytes)?;
            stream.read_exact(&mut end)?;
            if end == *b"\r\n" { Ok(Reply::Text(bytes)) } else { Err(malformed()) }
        }
        (b'*', Some(count @ 0..)) if depth < MOST_DEPTH => {
            (0..count).map(|_| read(stream, depth + 1)).collect::<Result<_, _>>().map(Reply::List)
        }
        _ => Err(malformed()),
    }
}

#[cfg(test)]
mod tests {
    use super::Reply::*;
    use super::*;

    #[test]
    fn reads_a_reply_only_if_it_is_whole() {
        let bytes = b"*5\r\n+OK\r\n-ERR no\r\n:-3\r\n$3\r\na\r\n\r\n*1\r\n$-1\r\n";
        assert!((0..bytes.len()).all(|cut| Reply::read(&mut &bytes[..cut]).is_err()));
        let (ok, no, text) = (Text("OK".into()), Error("ERR no".into()), Text("a\r\n".into()));
        let expected = List(vec![ok, no, Integer(-3), text, List(vec![Null])]);
        assert_eq!(Reply::read(&mut &bytes[..]).unwrap(), expected);
    }

    #[test]
    fn believes_no_length_and_no_depth() {
        let deep = "*1\r\n".repeat(100_000);
        let huge = ["$9223372036854775807\r\n", "*9223372036854775807\r\n"];
        for bytes in huge.into_iter().chain(["HTTP/1.1 400\r\n", "$-2\r\n", "$1\r\nabc", &deep]) {
            assert!(Reply::read(&mut bytes.as_bytes()).is_err());
        }
    }
}
