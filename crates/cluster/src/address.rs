//! Where a node is, and what it is called.

use std::net::IpAddr;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    /// An IP address, unless the node announces a name in place of one. Empty while unknown.
    pub host: String,
    /// For clients without TLS, or 0.
    pub port: u16,
    /// For clients with TLS, or 0.
    pub tls_port: u16,
    pub bus_port: u16,
}

impl Address {
    /// The distance from the clients' port to the bus port, unless that is set.
    pub const BUS_PORT_OFFSET: u16 = 10_000;

    /// The bus and `nodes.conf` give first the port for the transport that the bus uses.
    pub(crate) fn new(host: String, [first, second]: [u16; 2], bus_port: u16, tls: bool) -> Self {
        let (port, tls_port) = if tls { (second, first) } else { (first, second) };
        Self { host, port, tls_port, bus_port }
    }

    pub(crate) fn ports(&self, tls: bool) -> [u16; 2] {
        if tls { [self.tls_port, self.port] } else { [self.port, self.tls_port] }
    }

    /// The port for clients of one kind, or the other port if the node has none for them.
    pub fn client_port(&self, tls: bool) -> u16 {
        self.ports(tls).into_iter().find(|port| *port != 0).unwrap_or(0)
    }

    pub(crate) fn door(&self) -> Door {
        Door { host: self.host.clone(), port: self.bus_port }
    }
}

/// A place at which a node's bus may be found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Door {
    pub(crate) host: String,
    pub(crate) port: u16,
}

/// What a node announces about itself. Each may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Names {
    pub hostname: String,
    /// For people.
    pub nodename: String,
    pub client_ipv4: String,
    pub client_ipv6: String,
}

/// Text that can stand as one field in CLUSTER NODES and `nodes.conf`.
pub(crate) fn token(text: &[u8]) -> Option<&str> {
    const LONGEST: usize = 256;
    let fits = |byte: &u8| *byte > b' ' && !b",=\"'\\\x7f".contains(byte);
    str::from_utf8(text).ok().filter(|_| text.len() <= LONGEST && text.iter().all(fits))
}

/// Gives an IP address or a host name its one spelling.
pub(crate) fn parse_host(text: &[u8]) -> Option<String> {
    let text = token(text)?;
    if let Ok(ip) = text.parse::<IpAddr>() {
        return Some(ip.to_canonical().to_string());
    }
    let is_label = |label: &str| {
        !label.is_empty()
            && label.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
    };
    let mut labels = text.strip_suffix('.').unwrap_or(text).split('.');
    // A number at the end makes it a mistyped IP address.
    let is_name = labels.clone().all(is_label) && labels.next_back()?.parse::<u32>().is_err();
    is_name.then(|| text.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_an_address_or_a_name() {
        for (text, host) in [
            ("10.0.0.1", Some("10.0.0.1")),
            ("::ffff:10.0.0.1", Some("10.0.0.1")),
            ("0:0::1", Some("::1")),
            ("Node_1.example.", Some("node_1.example.")),
            ("10.0.0.256", None),
            ("a..b", None),
            ("a b", None),
            ("a:1", None),
            ("", None),
        ] {
            assert_eq!(parse_host(text.as_bytes()).as_deref(), host, "{text}");
        }
    }
}
