//! Adjusts Lua 5.1 source in the three places where LuaJIT would read it differently.
//!
//! - In 5.1 an unknown escape such as `"\."` is just that character, where LuaJIT refuses it or
//!   gives it a newer meaning. The backslash is dropped.
//! - LuaJIT reads `1LL` and `1i` as C values, and loads its FFI for them. They are refused, as are
//!   the underscores in a number and the `#!` line that it would skip, either of which could hide one.
//! - LuaJIT discards the caller's frame in `return redis.call(...)`, and with it the line that an
//!   error should name. Parentheses around the call keep the frame.
//!
//! `helpers` makes two further changes, to source that is known to compile.

pub(crate) mod helpers;
mod token;

use self::token::token_length;

/// Each of these returns exactly one value, so parentheses around a call change nothing else.
const SINGLE_VALUED: [&str; 6] =
    ["redis.call", "server.call", "cjson.decode", "cjson.encode", "cmsgpack.pack", "struct.pack"];

#[derive(Debug, PartialEq)]
pub(crate) struct MalformedNumber<'a> {
    pub(crate) line: usize,
    pub(crate) text: &'a [u8],
}

pub(crate) fn adapt(source: &[u8]) -> Result<Vec<u8>, MalformedNumber<'_>> {
    let mut output = Vec::with_capacity(source.len());
    // The line is skipped only at the very start, or after a byte order mark there.
    if matches!(source, [b'#' | 0xef, ..]) {
        output.push(b' ');
    }
    let mut depth = 0usize;
    // The depths at which a closing parenthesis ends a call that was given an opening one.
    let mut wrapped = Vec::new();
    let mut rest = source;
    while !rest.is_empty() {
        let token;
        (token, rest) = rest.split_at(token_length(rest));
        match token {
            [b'"' | b'\'', ..] => {
                copy_string(token, &mut output);
                continue;
            }
            [b'0'..=b'9', ..] if token.iter().any(|byte| b"iIlLuU_".contains(byte)) => {
                let line = source[..source.len() - rest.len()].split(|&b| b == b'\n').count();
                return Err(MalformedNumber { line, text: token });
            }
            _ => output.extend_from_slice(token),
        }
        match token {
            b"return" if begins_single_valued_call(rest) => {
                output.push(b'(');
                wrapped.push(depth);
            }
            b"(" => depth += 1,
            b")" => {
                depth = depth.saturating_sub(1);
                output.extend(wrapped.pop_if(|at| *at == depth).map(|_| b')'));
            }
            _ => {}
        }
    }
    Ok(output)
}

fn begins_single_valued_call(text: &[u8]) -> bool {
    let after = |name: &&str| text.trim_ascii_start().strip_prefix(name.as_bytes());
    SINGLE_VALUED.iter().filter_map(after).any(|rest| rest.starts_with(b"("))
}

fn copy_string(mut string: &[u8], output: &mut Vec<u8>) {
    loop {
        let (kept, rest): (&[u8], _) = match string {
            [] => return,
            [b'\\', b'0'..=b'9', rest @ ..] => (&string[..2], rest),
            [b'\\', known, rest @ ..] if b"abfnrtv\\\"'\n\r".contains(known) => {
                (&string[..2], rest)
            }
            [b'\\', _, rest @ ..] => (&string[1..2], rest),
            [_, rest @ ..] => (&string[..1], rest),
        };
        output.extend_from_slice(kept);
        string = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn adapted(source: &str) -> String {
        String::from_utf8(adapt(source.as_bytes()).unwrap()).unwrap()
    }

    #[test]
    fn only_unknown_escapes_in_short_strings_lose_their_backslash() {
        assert_eq!(adapted(r#"'\.\x41\n\\.\'\65' .. "\z""#), r#"'.x41\n\\.\'\65' .. "z""#);
        for untouched in [r"[[\.]]", r"[=[ ]] '\.' ]=]", r"-- '\.'", "--[[\n'\\.' 1LL]]"] {
            assert_eq!(adapted(untouched), untouched);
        }
    }

    #[test]
    fn returned_calls_are_wrapped() {
        assert_eq!(
            adapted("return redis.call('a)', f(function() return cjson.encode(1) end)) + (1)"),
            "return( redis.call('a)', f(function() return( cjson.encode(1)) end))) + (1)"
        );
        for untouched in ["return redis.call", "return redis.caller(1)", "no_return redis.call(1)"]
        {
            assert_eq!(adapted(untouched), untouched);
        }
    }

    #[test]
    fn c_literals_are_refused() {
        assert_eq!(
            adapt(b"a1L = 1\nb = 0x1ULL"),
            Err(MalformedNumber { line: 2, text: b"0x1ULL" })
        );
        for text in [&b"1e-5i"[..], b"1e+_1i", b"0x1p-_1i", b"0_x1p-_1i"] {
            assert!(adapt(&[b"x = ", text].concat()).is_err());
        }
        assert_eq!(adapted("x = 0x1e+i - 1e-5+u"), "x = 0x1e+i - 1e-5+u");
    }
}
