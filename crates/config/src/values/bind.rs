//! `bind`: the addresses to listen on.

use std::fmt;

use crate::error::InvalidValue;
use crate::syntax::{Shape, Syntax, Text, spaced, words};

const MAX_ADDRESSES: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    spelling: String,
    optional: bool,
}

impl BindAddress {
    fn new(word: &str) -> Self {
        let spelling = word.strip_prefix('-');
        Self { optional: spelling.is_some(), spelling: spelling.unwrap_or(word).to_owned() }
    }

    pub(crate) fn loopback() -> Vec<Self> {
        vec![Self::new("127.0.0.1"), Self::new("-::1")]
    }

    /// An IP address or a host name to resolve. `*` is given as `0.0.0.0`, and `::*` as `::`.
    pub fn host(&self) -> &str {
        match self.spelling.as_str() {
            "*" => "0.0.0.0",
            "::*" => "::",
            host => host,
        }
    }

    /// Whether the server starts even if the machine has no such address.
    pub fn is_optional(&self) -> bool {
        self.optional
    }
}

impl fmt::Display for BindAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.optional { "-" } else { "" }, self.spelling)
    }
}

pub(crate) struct Addresses;

impl Syntax<Vec<BindAddress>> for Addresses {
    fn parse(&self, text: &[u8]) -> Result<Vec<BindAddress>, InvalidValue> {
        if words(text).count() > MAX_ADDRESSES {
            return Err(InvalidValue::new("Too many bind addresses specified."));
        }
        words(text)
            .map(|word| Text.parse(word).map(|word: String| BindAddress::new(&word)))
            .collect()
    }

    fn format(&self, addresses: &Vec<BindAddress>) -> Vec<u8> {
        spaced(addresses)
    }

    fn shape(&self) -> Shape {
        Shape::Words
    }
}
