//! A strict reader of replies, which panics at anything that is not RESP2 or RESP3.

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Value {
    /// Any scalar but an error or a null.
    Text(Vec<u8>),
    Error(String),
    Null,
    /// An array, a set, or a map's keys and values in turn.
    List(Vec<Value>),
    Push,
}

impl Value {
    pub(crate) fn read_all(mut wire: &[u8]) -> Vec<Self> {
        std::iter::from_fn(|| (!wire.is_empty()).then(|| Self::read(&mut wire))).collect()
    }

    fn read(wire: &mut &[u8]) -> Self {
        let end = wire.iter().position(|byte| b"\r\n".contains(byte));
        let line = take_line(wire, end.expect("a reply is unfinished"));
        let (kind, rest) = line.split_first().expect("a reply has an empty line");
        let text = String::from_utf8_lossy(rest);
        match (kind, text.parse::<usize>()) {
            (b'$' | b'*', _) if text == "-1" => Self::Null,
            (b'_', _) if text.is_empty() => Self::Null,
            (b'-', _) => Self::Error(text.into()),
            // A script chooses the digits of a big number.
            (b'+' | b'(', _) => Self::Text(rest.into()),
            (b':', _) if text.parse::<i64>().is_ok() => Self::Text(rest.into()),
            (b',', _) if text.parse::<f64>().is_ok() => Self::Text(rest.into()),
            (b'#', _) if text == "t" || text == "f" => Self::Text(rest.into()),
            (b'$', Ok(len)) | (b'=', Ok(len @ 4..)) => Self::Text(take_line(wire, len).into()),
            (b'*' | b'~', Ok(len)) => Self::List(Self::read_many(wire, len)),
            (b'%', Ok(len)) => Self::List(Self::read_many(wire, 2 * len)),
            (b'>', Ok(len)) => {
                Self::read_many(wire, len);
                Self::Push
            }
            (b'|', Ok(len)) => {
                Self::read_many(wire, 2 * len);
                Self::read(wire)
            }
            _ => panic!("a reply is not RESP: {}", line.escape_ascii()),
        }
    }

    fn read_many(wire: &mut &[u8], count: usize) -> Vec<Self> {
        (0..count).map(|_| Self::read(wire)).collect()
    }

    pub(crate) fn text(&self) -> &[u8] {
        if let Self::Text(text) = self { text } else { &[] }
    }

    pub(crate) fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub(crate) fn pairs(&self) -> &[[Self; 2]] {
        self.items().as_chunks().0
    }

    /// A map's value, or else null.
    pub(crate) fn field(&self, name: &str) -> &Self {
        let pair = self.pairs().iter().find(|[key, _]| key.text() == name.as_bytes());
        pair.map_or(&Self::Null, |[_, value]| value)
    }
}

fn take_line<'a>(wire: &mut &'a [u8], len: usize) -> &'a [u8] {
    let (line, rest) = wire.split_at_checked(len).expect("a reply is unfinished");
    *wire = rest.strip_prefix(b"\r\n").expect("a reply has a line without CRLF");
    line
}
