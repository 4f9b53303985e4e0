//! Routes two kinds of expression through helper functions, which no script can name.
//!
//! - The length of a list that holds a nil depends on how much room the list was made with. Lua 5.1
//!   makes exactly enough, and LuaJIT often more. So `{a, f()}` becomes `LIST(a, f())`.
//! - `return string.rep(x)` would discard the caller's frame, and with it the line and the name that
//!   an error should give. It becomes `return PASS(string.rep(x))`.
//!
//! Lines stay as they were. The source has been compiled once, so its nesting is bounded.

use super::token::{is_name, is_space_or_comment, is_string, significant, token_length};
use crate::native::ONE_VALUE;
use crate::vm::{Native, Returns};

/// Lua 5.1 allows only ASCII in a name.
const LIST: &str = "\u{b7}list";
const PASS: &str = "\u{b7}pass";

/// What to call the rewritten source with. It returns the function that the original compiles to.
pub(crate) const HELPERS: [Native; 2] = [
    |frame| {
        frame.push_argument_list();
        ONE_VALUE
    },
    |_| Ok(Returns::Arguments),
];

/// Lua 5.1 rounds up the room for more items than this.
const MOST_ITEMS: usize = 16;

const LIBRARIES: &str = "bit cjson cmsgpack coroutine math string struct table";
const BASE_FUNCTIONS: &str = "assert error rawget rawset select setmetatable tonumber unpack";
const BEFORE_OPERANDS: &str = "and elseif if in not or return until while";

fn is_among(token: &[u8], words: &str) -> bool {
    words.split(' ').any(|word| word.as_bytes() == token)
}

/// A bracket or a block that is open.
enum Open {
    Constructor(Constructor),
    /// The arguments of a call that was put inside `PASS(`.
    PassedCall,
    Other,
}

#[derive(Default)]
struct Constructor {
    /// Where its brace is in the output.
    start: usize,
    /// Whether it is the argument of a call, as in `f{1}`.
    is_argument: bool,
    /// Where each finished item's separator is.
    separators: Vec<usize>,
    in_item: bool,
    has_constant: bool,
    may_hold_nil: bool,
    /// Whether the last item may give any number of values.
    is_open_ended: bool,
    stays: bool,
}

impl Constructor {
    /// Notes a token that is directly inside it, and is about to be written at `position`.
    fn read(&mut self, token: &[u8], position: usize) {
        match token {
            _ if self.stays => {}
            b"=" => self.stays = true,
            b"," | b";" => {
                self.separators.push(position);
                self.in_item = false;
            }
            _ if self.in_item => {
                self.is_open_ended = matches!(token, b"(" | b"{") || is_string(token)
            }
            _ => {
                let (is_constant, is_nil) = match token {
                    b"nil" | b"not" | b"(" => (true, true),
                    b"true" | b"false" => (true, false),
                    b"function" | b"{" | b"#" => (false, false),
                    _ if is_name(token) || token == b"..." => (false, true),
                    _ => (true, false),
                };
                self.has_constant |= is_constant;
                self.may_hold_nil |= is_nil;
                self.is_open_ended = token == b"...";
                self.in_item = true;
                self.stays = self.separators.len() == MOST_ITEMS;
            }
        }
    }

    /// LuaJIT sizes a list exactly only if it has a fixed number of items and no constants.
    fn needs_helper(&self) -> bool {
        let items = self.separators.len() + usize::from(self.in_item);
        !self.stays && (self.is_open_ended || self.has_constant && self.may_hold_nil && items > 1)
    }

    /// Turns it into a call. `rest` is the source after its closing brace.
    fn finish_as_call(&self, output: &mut Vec<u8>, rest: &[u8]) {
        self.separators.iter().for_each(|&position| output[position] = b',');
        if let Some(&trailing) = self.separators.last().filter(|_| !self.in_item) {
            output[trailing] = b' ';
        }
        let opening = [if self.is_argument { "(" } else { " " }, LIST, "("].concat();
        output.splice(self.start..=self.start, opening.bytes());
        output.extend_from_slice(match significant(rest).next() {
            _ if self.is_argument => b"))",
            // That begins a statement, and must not be taken for a further call.
            Some(b"(") => b");",
            _ => b")",
        });
    }
}

/// `None` if nothing in `source` needs a helper.
pub(crate) fn rewrite(source: &[u8]) -> Option<Vec<u8>> {
    let mut output = format!("local {LIST}, {PASS} = ... return function(...) ").into_bytes();
    let unchanged_length = output.len() + source.len();
    let (mut open, mut previous, mut rest) = (Vec::new(), &b""[..], source);
    let mut passing = false;
    while let Some(token) = rest.split_off(..token_length(rest)) {
        if is_space_or_comment(token) {
            output.extend_from_slice(token);
            continue;
        }
        let closed = match token {
            b")" | b"]" | b"}" | b"end" | b"until" => open.pop(),
            _ => None,
        };
        match (&closed, open.last_mut()) {
            (None, Some(Open::Constructor(constructor))) => constructor.read(token, output.len()),
            (Some(Open::PassedCall), _) => output.push(b')'),
            _ => {}
        }
        match token {
            b"{" => open.push(Open::Constructor(Constructor {
                start: output.len(),
                is_argument: ends_operand(previous),
                ..Constructor::default()
            })),
            b"(" if std::mem::take(&mut passing) => open.push(Open::PassedCall),
            b"(" | b"[" | b"do" | b"function" | b"if" | b"repeat" => open.push(Open::Other),
            _ => {}
        }
        match closed {
            Some(Open::Constructor(it)) if it.needs_helper() => {
                it.finish_as_call(&mut output, rest)
            }
            _ => output.extend_from_slice(token),
        }
        if token == b"return" && begins_library_call(rest) {
            output.extend([" ", PASS, "("].concat().bytes());
            passing = true;
        }
        previous = token;
    }
    (output.len() > unchanged_length).then(|| [&output[..], b"\nend"].concat())
}

fn ends_operand(token: &[u8]) -> bool {
    matches!(token, b")" | b"]" | b"}")
        || is_string(token)
        || is_name(token) && !is_among(token, BEFORE_OPERANDS)
}

/// Only these, since a script's own functions may rely on tail calls to recurse without bound.
fn begins_library_call(text: &[u8]) -> bool {
    let mut tokens = significant(text);
    match [(); 4].map(|()| tokens.next().unwrap_or_default()) {
        [function, b"(", ..] => is_among(function, BASE_FUNCTIONS),
        [library, b".", _, b"("] => is_among(library, LIBRARIES),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(source: &str) -> Option<String> {
        let text = String::from_utf8(rewrite(source.as_bytes())?).unwrap();
        let (_, body) = text.strip_suffix("\nend").unwrap().split_once("(...) ").unwrap();
        Some(body.replace(LIST, "L").replace(PASS, "P"))
    }

    #[test]
    fn lists_that_may_hold_nil_and_returned_library_calls_get_helpers() {
        for (source, expected) in [
            ("return{...}", "return L(...)"),
            ("x = {1; nil, 3,}", "x =  L(1, nil, 3 )"),
            ("f{a == b, {g()}, h'x'}", "f(L(a == b,  L(g()), h'x'))"),
            ("x = {f()} --\n(g)()", "x =  L(f()); --\n(g)()"),
            ("x = {function() a, b = 1; end, ...}", "x =  L(function() a, b = 1; end, ...)"),
            ("return math.max(f(1), 2) + 1", "return P( math.max(f(1), 2)) + 1"),
        ] {
            assert_eq!(rewritten(source).as_deref(), Some(expected));
        }
    }

    #[test]
    fn other_code_stays_as_it_is() {
        for source in [
            "x = {}, {1, 'a', {}}, {a, b.c, d[1]}, {f(), a}, {n = 1, ...}, {[1] = f()}",
            "x = '{...}' -- {...}",
            "return f(x), math.pi",
            &format!("x = {{{}...}}", "1, ".repeat(MOST_ITEMS)),
        ] {
            assert_eq!(rewritten(source), None);
        }
    }
}
