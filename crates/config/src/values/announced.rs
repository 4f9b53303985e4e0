//! The names and addresses that a cluster node announces. Each may be empty.

use std::net::{Ipv4Addr, Ipv6Addr};

use crate::error::InvalidValue;
use crate::syntax::{Syntax, Text};

/// The room for a host in a message on the bus, and for a name.
const LONGEST_HOST: usize = 45;
const LONGEST_NAME: usize = 255;

pub(crate) enum Announced {
    /// An IP address, or a short name in place of one.
    Host,
    Hostname,
    Nodename,
    Ipv4,
    Ipv6,
}

impl Syntax<String> for Announced {
    fn parse(&self, text: &[u8]) -> Result<String, InvalidValue> {
        let text: String = Text.parse(text)?;
        let has_only =
            |marks: &str| text.chars().all(|it| it.is_ascii_alphanumeric() || marks.contains(it));
        let problem = match self {
            _ if text.is_empty() => None,
            Self::Host if text.len() > LONGEST_HOST => {
                Some("cluster-announce-ip must be less than 46 characters")
            }
            Self::Host => {
                (!has_only("-_.:")).then_some("cluster-announce-ip contains invalid character")
            }
            Self::Hostname | Self::Nodename if text.len() > LONGEST_NAME => {
                Some("Hostnames must be less than 256 characters")
            }
            Self::Hostname => (!has_only("-."))
                .then_some("Hostnames may only contain alphanumeric characters, hyphens or dots"),
            Self::Nodename => (!has_only("-_./*:"))
                .then_some("Announced human node name contained invalid character"),
            Self::Ipv4 => text.parse::<Ipv4Addr>().is_err().then_some("Invalid IPv4 address"),
            Self::Ipv6 => text.parse::<Ipv6Addr>().is_err().then_some("Invalid IPv6 address"),
        };
        problem.map_or(Ok(text), |problem| Err(InvalidValue::new(problem)))
    }

    fn format(&self, value: &String) -> Vec<u8> {
        Text.format(value)
    }
}
