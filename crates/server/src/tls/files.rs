//! Reads certificates and keys from PEM files.

use std::fmt::Display;
use std::path::Path;

use ochre_config::Config;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::sign::CertifiedKey;
use tokio_rustls::rustls::{Error, InconsistentKeys};

/// A setting's name and value.
type Named<'a> = (&'static str, Option<&'a Path>);

pub(super) fn failure(setting: &str, path: &Path, reason: impl Display) -> String {
    format!("{setting} {}: {reason}", path.display())
}

/// The parser's own errors quote the file, which may hold a key.
fn unreadable(error: pem::Error, wanted: &str) -> String {
    match error {
        pem::Error::Io(error) => error.to_string(),
        _ => format!("it holds no {wanted} in PEM format"),
    }
}

pub(super) fn certificates(
    setting: &str,
    path: &Path,
) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .and_then(|found| if found.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(found) })
        .map_err(|error| failure(setting, path, unreadable(error, "certificate")))
}

pub(super) fn server_identity(
    config: &Config,
    provider: &CryptoProvider,
) -> Result<CertifiedKey, String> {
    let chain = ("tls-cert-file", config.tls_cert_file.as_deref());
    identity(chain, ("tls-key-file", config.tls_key_file.as_deref()), provider)
}

pub(super) fn client_identity(
    config: &Config,
    provider: &CryptoProvider,
) -> Result<CertifiedKey, String> {
    if config.tls_client_cert_file.is_none() {
        return server_identity(config, provider);
    }
    let chain = ("tls-client-cert-file", config.tls_client_cert_file.as_deref());
    identity(chain, ("tls-client-key-file", config.tls_client_key_file.as_deref()), provider)
}

fn identity(
    (chain_setting, chain_path): Named<'_>,
    (key_setting, key_path): Named<'_>,
    provider: &CryptoProvider,
) -> Result<CertifiedKey, String> {
    let chain_path = chain_path.ok_or_else(|| format!("{chain_setting} is not set"))?;
    let key_path = key_path.ok_or_else(|| format!("{key_setting} is not set"))?;
    let chain = certificates(chain_setting, chain_path)?;
    let key = PrivateKeyDer::from_pem_file(key_path).map_err(|error| {
        failure(key_setting, key_path, unreadable(error, "unencrypted private key"))
    })?;
    CertifiedKey::from_der(chain, key, provider).map_err(|error| match error {
        Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
            failure(key_setting, key_path, format!("it is not the key of {chain_setting}"))
        }
        Error::InvalidCertificate(reason) => {
            let reason = format!("it is not a valid X.509 version 3 certificate ({reason})");
            failure(chain_setting, chain_path, reason)
        }
        error => failure(key_setting, key_path, error),
    })
}
