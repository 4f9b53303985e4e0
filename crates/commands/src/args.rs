//! A cursor over a command's arguments.

use std::ops::RangeInclusive;

use ochre_dataset::Payload;
use ochre_protocol::Args as RawArgs;
use ochre_protocol::number::{parse_f64, parse_i64};
use ochre_storage::{Key, KeyHash};

use crate::error::{Error, Result};

/// Starts after the command's name, and after a subcommand's. Reading past the end is a syntax
/// error. As an iterator it gives the arguments that are left.
#[derive(Clone)]
pub struct Args<'a> {
    raw: RawArgs<'a>,
    next: usize,
    /// The hash of the argument at index 1, if the connection's task has worked it out.
    first_hash: Option<KeyHash>,
}

impl<'a> Args<'a> {
    #[inline]
    pub fn new(raw: RawArgs<'a>, first: usize, first_hash: Option<KeyHash>) -> Self {
        Self { raw, next: first, first_hash }
    }

    /// The whole command, from its name on.
    pub fn raw(&self) -> RawArgs<'a> {
        self.raw
    }

    #[inline]
    pub fn at_end(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn peek(&self) -> Option<&'a [u8]> {
        self.raw.get(self.next)
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        match self.next() {
            Some(bytes) => Ok(bytes),
            None => Err(Error::Syntax),
        }
    }

    #[inline]
    pub fn payload(&mut self) -> Result<Payload<'a>> {
        let buffer = self.raw.shared(self.next);
        Ok(Payload { bytes: self.bytes()?, buffer })
    }

    #[inline]
    pub fn key(&mut self) -> Result<Key<'a>> {
        let hash = self.first_hash.filter(|_| self.next == 1);
        let bytes = self.bytes()?;
        Ok(Key { bytes, hash: hash.unwrap_or_else(|| KeyHash::of(bytes)) })
    }

    pub fn keys(&mut self, count: usize) -> Result<Vec<Key<'a>>> {
        (0..count).map(|_| self.key()).collect()
    }

    #[inline]
    pub fn int(&mut self) -> Result<i64> {
        parse_i64(self.bytes()?).ok_or(Error::NotInteger)
    }

    /// An integer within `range`, or else Redis's general error for that.
    pub fn int_in(&mut self, range: RangeInclusive<i64>) -> Result<i64> {
        let value = self.int()?;
        let (min, max) = (range.start(), range.end());
        if range.contains(&value) {
            Ok(value)
        } else {
            Err(Error::message(format!(
                "value is out of range, value must between {min} and {max}"
            )))
        }
    }

    /// An integer within `range`. Any other argument gives `message`.
    pub fn int_or(&mut self, range: RangeInclusive<i64>, message: &'static str) -> Result<i64> {
        parse_i64(self.bytes()?)
            .filter(|value| range.contains(value))
            .ok_or(Error::Message(message))
    }

    /// An integer from zero up.
    pub fn count(&mut self) -> Result<usize> {
        Ok(self.int_or(0..=i64::MAX, "value is out of range, must be positive")? as usize)
    }

    pub fn float(&mut self) -> Result<f64> {
        parse_f64(self.bytes()?).ok_or(Error::NotFloat)
    }

    /// Takes the next argument if it is `word`, in any case.
    #[inline]
    pub fn keyword(&mut self, word: &str) -> bool {
        let found = self.peek().is_some_and(|arg| arg.eq_ignore_ascii_case(word.as_bytes()));
        self.next += usize::from(found);
        found
    }

    /// Takes the next argument if it is `word` and has a value after it.
    pub fn option(&mut self, word: &str) -> bool {
        self.len() > 1 && self.keyword(word)
    }

    /// Takes the next argument if it is one of these words, and gives what it stands for.
    pub fn choice<T: Copy>(&mut self, words: &[(&str, T)]) -> Option<T> {
        words.iter().find(|(word, _)| self.keyword(word)).map(|(_, meaning)| *meaning)
    }

    /// The error for a subcommand with arguments that it does not take.
    pub fn misused(&self) -> Error {
        let word = |index| self.raw.get(index).unwrap_or_default();
        let help = format!("'. Try {} HELP.", String::from_utf8_lossy(word(0)).to_uppercase());
        Error::quoting("unknown subcommand or wrong number of arguments for '", word(1), &help)
    }

    /// Refuses leftovers.
    #[inline]
    pub fn finish(&self) -> Result {
        if self.at_end() { Ok(()) } else { Err(Error::Syntax) }
    }
}

impl<'a> Iterator for Args<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let arg = self.peek()?;
        self.next += 1;
        Some(arg)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.raw.len().saturating_sub(self.next);
        (left, Some(left))
    }
}

impl ExactSizeIterator for Args<'_> {}
