//! `replicaof`: another server's host and port.

use std::fmt;

use crate::error::InvalidValue;
use crate::syntax::{Shape, Syntax, number, words};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// A name or an address, in printable ASCII without spaces.
    pub host: String,
    pub port: u16,
}

impl Endpoint {
    /// The longest name that DNS allows.
    const MAX_HOST: usize = 255;

    pub fn new(host: &[u8], port: u16) -> Option<Self> {
        let fits = (1..=Self::MAX_HOST).contains(&host.len());
        (fits && host.iter().all(u8::is_ascii_graphic))
            .then(|| Self { host: String::from_utf8_lossy(host).into(), port })
    }

    /// Reads what `Display` writes.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let colon = text.iter().rposition(|byte| *byte == b':')?;
        Self::new(&text[..colon], number(&text[colon + 1..])?)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

pub(crate) struct HostAndPort;

impl Syntax<Option<Endpoint>> for HostAndPort {
    fn parse(&self, text: &[u8]) -> Result<Option<Endpoint>, InvalidValue> {
        match words(text).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case(b"no") && one.eq_ignore_ascii_case(b"one") => {
                Ok(None)
            }
            [host, port] => {
                let port = number(port).ok_or_else(|| InvalidValue::new("Invalid master port"))?;
                Endpoint::new(host, port)
                    .map(Some)
                    .ok_or_else(|| InvalidValue::new("Invalid master host"))
            }
            _ => Err(InvalidValue::new("a host and a port are needed, or `no one`")),
        }
    }

    fn format(&self, value: &Option<Endpoint>) -> Vec<u8> {
        value
            .iter()
            .flat_map(|Endpoint { host, port }| format!("{host} {port}").into_bytes())
            .collect()
    }

    fn shape(&self) -> Shape {
        Shape::Words
    }
}
