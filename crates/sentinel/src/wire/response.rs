//! Reading the RESP2 replies of data nodes and other sentinels.

use crate::identity::number;

/// Far above any reply to what a sentinel asks.
const MOST_BYTES: usize = 1 << 20;
const MOST_ITEMS: i64 = 64;
const MOST_DEPTH: usize = 2;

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

enum Stop {
    Incomplete,
    Malformed,
}

impl Response {
    /// The first response and its length, or `None` if more bytes are needed.
    pub fn parse(bytes: &[u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let mut rest = bytes;
        match read(&mut rest, 0) {
            Ok(response) => Ok(Some((response, bytes.len() - rest.len()))),
            Err(Stop::Incomplete) if bytes.len() < MOST_BYTES => Ok(None),
            Err(_) => Err(Malformed),
        }
    }
}

fn read(rest: &mut &[u8], depth: usize) -> Result<Response, Stop> {
    let end = rest.iter().position(|byte| *byte == b'\n').ok_or(Stop::Incomplete)?;
    let [kind, line @ .., b'\r'] = &rest[..end] else { return Err(Stop::Malformed) };
    *rest = &rest[end + 1..];
    match (kind, number::<i64>(line)) {
        (b'+', _) => Ok(Response::Text(line.into())),
        (b'-', _) => Ok(Response::Error(line.into())),
        (b':', Some(value)) => Ok(Response::Integer(value)),
        (b'$' | b'*', Some(-1)) => Ok(Response::Null),
        (b'$', Some(length)) => {
            let length = usize::try_from(length).ok().filter(|length| *length <= MOST_BYTES);
            let split = rest.split_at_checked(length.ok_or(Stop::Malformed)? + 2);
            let (text, after) = split.ok_or(Stop::Incomplete)?;
            *rest = after;
            Ok(Response::Text(text.strip_suffix(b"\r\n").ok_or(Stop::Malformed)?.into()))
        }
        (b'*', Some(count @ 0..=MOST_ITEMS)) if depth < MOST_DEPTH => {
            (0..count).map(|_| read(rest, depth + 1)).collect::<Result<_, _>>().map(Response::List)
        }
        _ => Err(Stop::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::Response::*;
    use super::*;

    #[test]
    fn reads_a_response_only_once_it_is_whole() {
        let bytes = b"*5\r\n+OK\r\n-ERR no\r\n:-3\r\n$3\r\na\r\n\r\n*1\r\n$-1\r\n+next";
        let length = bytes.len() - "+next".len();
        assert!((0..length).all(|cut| Response::parse(&bytes[..cut]) == Ok(None)));
        let (ok, no, text) = (Text("OK".into()), Error("ERR no".into()), Text("a\r\n".into()));
        let expected = List(vec![ok, no, Integer(-3), text, List(vec![Null])]);
        assert_eq!(Response::parse(bytes), Ok(Some((expected, length))));
    }

    #[test]
    fn refuses_what_is_not_resp2_or_has_no_bound() {
        let endless = "+".repeat(MOST_BYTES);
        let cases =
            ["HTTP/1.1 400\r\n", "\n", "$-2\r\n", "$99999999999\r\n", "$1\r\nabc", "*65\r\n"];
        for bytes in cases.into_iter().chain(["*1\r\n*1\r\n*1\r\n", ":x\r\n", &endless]) {
            assert_eq!(Response::parse(bytes.as_bytes()), Err(Malformed));
        }
    }
}
