//! Where a server listens.

use std::fmt;
use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    Tcp { host: String, port: u16 },
    Unix(PathBuf),
}

impl Address {
    pub(crate) const DEFAULT_PORT: u16 = 6379;

    pub(crate) fn tcp(host: &str, port: u16) -> Self {
        Self::Tcp { host: host.into(), port }
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "expected HOST, HOST:PORT, [IPV6]:PORT or the path of a socket";
        if text.contains("://") {
            return Err(FORMS);
        }
        if text.contains('/') {
            return Ok(Self::Unix(text.into()));
        }
        let is_ipv6 = |text: &str| text.parse::<Ipv6Addr>().is_ok();
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !is_ipv6(text) && !text.ends_with(']') => {
                let port = port.parse().ok().filter(|port| *port != 0);
                (host, port.ok_or("the port must be a number from 1 to 65535")?)
            }
            _ => (text, Self::DEFAULT_PORT),
        };
        let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
        let is_name = !host.is_empty() && !host.contains([':', '[', ']', ' ', '@']);
        if is_name || is_ipv6(host) { Ok(Self::tcp(host, port)) } else { Err(FORMS) }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "{host}:{port}"),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_every_form() {
        for (text, shown) in [
            ("db", "db:6379"),
            ("db-1.example:7000", "db-1.example:7000"),
            ("::1", "[::1]:6379"),
            ("[::1]", "[::1]:6379"),
            ("[::1]:7000", "[::1]:7000"),
            ("./ochre.sock", "./ochre.sock"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn refuses_what_is_no_address() {
        for text in ["", ":1", "db:", "db:0", "db:65536", "a:b:1", "[::1:1", "redis://db", "u@db"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
