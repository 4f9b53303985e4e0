//! `tls-protocols`: the versions of TLS to offer.

use crate::error::InvalidValue;
use crate::syntax::{Shape, Syntax, words};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlsProtocols {
    /// TLS 1.2 and 1.3.
    Both,
    Tls12,
    Tls13,
}

pub(crate) struct TlsVersions;

impl Syntax<TlsProtocols> for TlsVersions {
    fn parse(&self, text: &[u8]) -> Result<TlsProtocols, InvalidValue> {
        let text = text.to_ascii_lowercase();
        let names: Vec<_> = words(&text).collect();
        if !names.iter().all(|name| matches!(*name, b"tlsv1.2" | b"tlsv1.3")) {
            return Err(InvalidValue::new("only TLSv1.2 and TLSv1.3 are supported"));
        }
        Ok(match (names.contains(&&b"tlsv1.2"[..]), names.contains(&&b"tlsv1.3"[..])) {
            (true, false) => TlsProtocols::Tls12,
            (false, true) => TlsProtocols::Tls13,
            _ => TlsProtocols::Both,
        })
    }

    fn format(&self, protocols: &TlsProtocols) -> Vec<u8> {
        match protocols {
            TlsProtocols::Both => b"TLSv1.2 TLSv1.3".to_vec(),
            TlsProtocols::Tls12 => b"TLSv1.2".to_vec(),
            TlsProtocols::Tls13 => b"TLSv1.3".to_vec(),
        }
    }

    fn shape(&self) -> Shape {
        Shape::Words
    }
}
