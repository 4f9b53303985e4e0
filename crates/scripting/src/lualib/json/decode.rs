//! `cjson.decode`.

use super::token::{Numbers, Token, Tokens};
use super::{ON, Setting, expect_one_argument};
use crate::native::{Argument, NativeResult, ONE_VALUE};
use crate::vm::{Frame, Raised};

pub(super) fn decode(frame: &mut Frame<'_>) -> NativeResult {
    expect_one_argument(frame, "decode")?;
    let text = frame.string_argument(Argument("decode", 1))?;
    if let [0, _, ..] | [_, 0, ..] = text {
        return Err(frame.error("JSON parser does not support UTF-16 or UTF-32"));
    }
    let numbers = match Setting::DecodeInvalidNumbers.get(frame) {
        ON => Numbers::AsInC,
        _ => Numbers::AsInJson,
    };
    let max_depth = Setting::DecodeMaxDepth.get(frame);
    let mut decoder = Decoder { tokens: Tokens::new(text, numbers), max_depth };
    let first = decoder.tokens.next();
    decoder.value(frame, first, 1)?;
    match decoder.tokens.next() {
        Token::End => ONE_VALUE,
        other => Err(decoder.unexpected(frame, other, "the end")),
    }
}

struct Decoder<'a> {
    tokens: Tokens<'a>,
    max_depth: usize,
}

impl<'a> Decoder<'a> {
    fn unexpected(&self, frame: &mut Frame<'_>, found: Token<'_>, expected: &str) -> Raised {
        let (found, column) = (found.name(), self.tokens.column());
        frame.error(format_args!("Expected {expected} but found {found} at character {column}"))
    }

    /// Pushes the value that begins with `token`.
    fn value(
        &mut self,
        frame: &mut Frame<'_>,
        token: Token<'a>,
        depth: usize,
    ) -> Result<(), Raised> {
        match token {
            Token::Null => frame.push_null(),
            Token::Boolean(value) => frame.push_boolean(value),
            Token::Number(number) => frame.push_number(number),
            Token::String(bytes) => frame.push_string(bytes),
            Token::ArrayBegin => return self.array(frame, depth),
            Token::ObjectBegin => return self.object(frame, depth),
            other => return Err(self.unexpected(frame, other, "value")),
        }
        Ok(())
    }

    fn descend(&self, frame: &mut Frame<'_>, depth: usize) -> Result<(), Raised> {
        if depth > self.max_depth {
            let column = self.tokens.column();
            return Err(frame.error(format_args!(
                "Found too many nested data structures ({depth}) at character {column}"
            )));
        }
        frame.check_depth()
    }

    fn array(&mut self, frame: &mut Frame<'_>, depth: usize) -> Result<(), Raised> {
        self.descend(frame, depth)?;
        let array = frame.push_table(0, 0);
        let mut token = self.tokens.next();
        if token == Token::ArrayEnd {
            return Ok(());
        }
        for index in 1.. {
            self.value(frame, token, depth + 1)?;
            frame.set_element(array, index);
            match self.tokens.next() {
                Token::Comma => token = self.tokens.next(),
                Token::ArrayEnd => break,
                other => return Err(self.unexpected(frame, other, "comma or array end")),
            }
        }
        Ok(())
    }

    fn object(&mut self, frame: &mut Frame<'_>, depth: usize) -> Result<(), Raised> {
        self.descend(frame, depth)?;
        let object = frame.push_table(0, 0);
        let mut token = self.tokens.next();
        if token == Token::ObjectEnd {
            return Ok(());
        }
        loop {
            self.key(frame, token)?;
            token = self.tokens.next();
            self.value(frame, token, depth + 1)?;
            frame.set(object);
            match self.tokens.next() {
                Token::Comma => token = self.tokens.next(),
                Token::ObjectEnd => return Ok(()),
                other => return Err(self.unexpected(frame, other, "comma or object end")),
            }
        }
    }

    /// Pushes the key, and passes the colon after it.
    fn key(&mut self, frame: &mut Frame<'_>, token: Token<'a>) -> Result<(), Raised> {
        match token {
            Token::String(key) => frame.push_string(key),
            other => return Err(self.unexpected(frame, other, "object key string")),
        }
        match self.tokens.next() {
            Token::Colon => Ok(()),
            other => Err(self.unexpected(frame, other, "colon")),
        }
    }
}
