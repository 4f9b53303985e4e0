//! RESP as one line of text: `OK`, `-ERR why`, `1`, `"bulk"`, `nil`, `nil-array`, `[a, b]`, and for
//! RESP3 `{key: value}`, `set[a]`, `push[a]`, `double(1.5)`, `big(1)`, `true`, `txt"text"`.

/// Renders the value at the start of `wire`, and moves past it.
pub(crate) fn render(wire: &mut &[u8]) -> String {
    let end = wire.windows(2).position(|pair| pair == b"\r\n").expect("a whole line");
    let (kind, line) = (wire[0], String::from_utf8_lossy(&wire[1..end]).into_owned());
    *wire = &wire[end + 2..];
    let len = line.parse::<usize>();
    match (kind, len) {
        (b'+' | b':', _) => line,
        (b'-', _) => format!("-{line}"),
        (b'_', _) | (b'$', Err(_)) => "nil".into(),
        (b'*', Err(_)) => "nil-array".into(),
        (b',', _) => format!("double({line})"),
        (b'(', _) => format!("big({line})"),
        (b'#', _) => (line == "t").to_string(),
        (b'$', Ok(len)) => format!("\"{}\"", bulk(wire, len)),
        (b'=', Ok(len)) => format!("{}\"", bulk(wire, len).replacen(':', "\"", 1)),
        (b'*', Ok(len)) => format!("[{}]", join(len, || render(wire))),
        (b'~', Ok(len)) => format!("set[{}]", join(len, || render(wire))),
        (b'>', Ok(len)) => format!("push[{}]", join(len, || render(wire))),
        (b'%', Ok(len)) => {
            format!("{{{}}}", join(len, || format!("{}: {}", render(wire), render(wire))))
        }
        (b'|', Ok(len)) => format!("attributes[{}]", join(len * 2, || render(wire))),
        _ => panic!("not RESP: {}{line}", char::from(kind)),
    }
}

fn bulk(wire: &mut &[u8], len: usize) -> String {
    let (bytes, rest) = wire.split_at(len);
    *wire = rest.strip_prefix(b"\r\n").expect("CRLF after a bulk string");
    bytes.escape_ascii().to_string().replace("\\'", "'")
}

fn join(len: usize, element: impl FnMut() -> String) -> String {
    std::iter::repeat_with(element).take(len).collect::<Vec<_>>().join(", ")
}
