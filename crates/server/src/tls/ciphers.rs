//! `tls-ciphers` and `tls-ciphersuites`, which name ciphers as OpenSSL does.

use ochre_config::{Config, TlsProtocols};
use tokio_rustls::rustls::SupportedCipherSuite;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::crypto::aws_lc_rs::cipher_suite as suite;

/// A cipher's name and then the groups that it is in, and the cipher.
type Cipher = (&'static str, &'static SupportedCipherSuite);

const GROUPS_OF_ALL: &str = "ALL DEFAULT HIGH TLSv1.2 ECDHE EECDH ECDH kECDHE kEECDH";

static TLS12: [Cipher; 6] = [
    (
        "ECDHE-ECDSA-AES256-GCM-SHA384 ECDSA aECDSA AES AES256 AESGCM",
        &suite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
    ),
    (
        "ECDHE-RSA-AES256-GCM-SHA384 aRSA AES AES256 AESGCM",
        &suite::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
    ),
    (
        "ECDHE-ECDSA-CHACHA20-POLY1305 ECDSA aECDSA CHACHA20",
        &suite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
    ),
    (
        "ECDHE-RSA-CHACHA20-POLY1305 aRSA CHACHA20",
        &suite::TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
    ),
    (
        "ECDHE-ECDSA-AES128-GCM-SHA256 ECDSA aECDSA AES AES128 AESGCM",
        &suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
    ),
    (
        "ECDHE-RSA-AES128-GCM-SHA256 aRSA AES AES128 AESGCM",
        &suite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
    ),
];

static TLS13: [Cipher; 3] = [
    ("TLS_AES_256_GCM_SHA384", &suite::TLS13_AES_256_GCM_SHA384),
    ("TLS_CHACHA20_POLY1305_SHA256", &suite::TLS13_CHACHA20_POLY1305_SHA256),
    ("TLS_AES_128_GCM_SHA256", &suite::TLS13_AES_128_GCM_SHA256),
];

pub(super) fn provider(config: &Config) -> Result<CryptoProvider, String> {
    let mut cipher_suites = Vec::new();
    if config.tls_protocols != TlsProtocols::Tls12 {
        cipher_suites.extend(select("tls-ciphersuites", &config.tls_ciphersuites, &TLS13)?);
    }
    if config.tls_protocols != TlsProtocols::Tls13 {
        cipher_suites.extend(select("tls-ciphers", &config.tls_ciphers, &TLS12)?);
    }
    Ok(CryptoProvider { cipher_suites, ..ochre_tls::provider() })
}

fn is_named(&(names, _): &Cipher, term: &str) -> bool {
    let names = names.split(' ').chain(GROUPS_OF_ALL.split(' '));
    term.split('+').all(|part| names.clone().any(|name| name == part))
}

/// A term adds ciphers; `-` removes them, `!` does so for good, and `+` moves them to the end.
/// Names that are not built in match nothing, nor do `@` commands, which need no separator.
fn select(
    setting: &str,
    list: &str,
    known: &[Cipher],
) -> Result<Vec<SupportedCipherSuite>, String> {
    let terms = if list.is_empty() { "ALL" } else { list }.split([':', ',', ' ', '@']);
    let mut chosen: Vec<&Cipher> = Vec::new();
    for term in terms.clone() {
        if let Some(term) = term.strip_prefix('-') {
            chosen.retain(|cipher| !is_named(cipher, term));
        } else if let Some(term) = term.strip_prefix('+') {
            chosen.sort_by_key(|cipher| is_named(cipher, term));
        } else {
            for cipher in known.iter().filter(|cipher| is_named(cipher, term)) {
                if !chosen.contains(&cipher) {
                    chosen.push(cipher);
                }
            }
        }
    }
    for term in terms.filter_map(|term| term.strip_prefix('!')) {
        chosen.retain(|cipher| !is_named(cipher, term));
    }
    if chosen.is_empty() {
        let names: Vec<_> = known.iter().filter_map(|(names, _)| names.split(' ').next()).collect();
        return Err(format!("{setting} selects none of {}", names.join(":")));
    }
    Ok(chosen.into_iter().map(|(_, suite)| **suite).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_select_and_order_ciphers() {
        let cases: [(&str, &[usize]); 6] = [
            ("DEFAULT@SECLEVEL=2", &[0, 1, 2, 3, 4, 5]),
            ("DEFAULT:!MEDIUM", &[0, 1, 2, 3, 4, 5]),
            ("RC4-SHA:ECDHE-RSA-AES128-GCM-SHA256:ECDHE-RSA-AES256-GCM-SHA384", &[5, 1]),
            ("!ECDSA:EECDH+AESGCM", &[1, 5]),
            ("aRSA:-AES:AES128+aRSA", &[3, 5]),
            ("aRSA:+AES256", &[3, 5, 1]),
        ];
        for (list, places) in cases {
            let expected: Vec<_> = places.iter().map(|place| *TLS12[*place].1).collect();
            assert_eq!(select("", list, &TLS12), Ok(expected), "{list}");
        }
        assert!(select("", "RC4-SHA", &TLS12).is_err());
    }
}
