//! What names a server, a run of one, and a round of voting.

use std::fmt;
use std::net::IpAddr;

pub(crate) fn number<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

/// Text that can stand as one field of a hello message or of an event.
pub(crate) fn token(text: &[u8]) -> Option<&str> {
    let is_separator = |c: char| c == ',' || c.is_whitespace() || c.is_control();
    str::from_utf8(text).ok().filter(|text| !text.is_empty() && !text.contains(is_separator))
}

/// A host, by name or by IP address, and a port.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl Address {
    const LONGEST_HOST: usize = 255;

    pub fn parse(host: &[u8], port: &[u8]) -> Option<Self> {
        Some(Self { host: Self::parse_host(host)?, port: number(port).filter(|port| *port > 0)? })
    }

    /// Gives each host one spelling, so that addresses can be compared.
    pub(crate) fn parse_host(host: &[u8]) -> Option<String> {
        let host = token(host).filter(|host| host.len() <= Self::LONGEST_HOST)?;
        Some(match host.parse::<IpAddr>() {
            Ok(ip) => ip.to_canonical().to_string(),
            Err(_) => host.to_ascii_lowercase(),
        })
    }

    pub(crate) fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    /// The host and the port as two words.
    pub(crate) fn spaced(&self) -> String {
        format!("{} {}", self.host, self.port)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

/// Names one run of a data node, or a sentinel over all its runs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RunId([u8; 40]);

impl RunId {
    pub fn parse(text: &[u8]) -> Option<Self> {
        text.try_into().ok().filter(|_| text.iter().all(u8::is_ascii_alphanumeric)).map(Self)
    }

    pub(crate) fn random(random: &mut fastrand::Rng) -> Self {
        Self(std::array::from_fn(|_| b"0123456789abcdef"[random.usize(..16)]))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Display for RunId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for RunId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A round of voting. It also dates the configuration that the round's leader made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(i64);

impl Epoch {
    pub fn new(value: i64) -> Option<Self> {
        (value >= 0).then_some(Self(value))
    }

    pub fn get(self) -> i64 {
        self.0
    }

    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        Self::new(number(text)?)
    }

    pub(crate) fn next(self) -> Option<Self> {
        self.0.checked_add(1).map(Self)
    }
}

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
