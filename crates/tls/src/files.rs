//! Reads certificates and keys from PEM files.

use std::io;
use std::path::Path;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::certificate::Certificate;

/// The PEM parser's own errors are left out, because they quote the file, which may hold a key.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it holds no certificate in PEM format")]
    NoCertificate,
    #[error("it holds a certificate that is not valid X.509 ({0})")]
    BadCertificate(der::Error),
    #[error("it holds no unencrypted private key in PEM format")]
    NoKey,
    #[error("its key is not RSA of 2048 to 8192 bits, P-256, P-384, P-521 or Ed25519")]
    UnsupportedKey,
}

/// Editors on Windows put a byte order mark before the first line.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let text = std::fs::read(path)?;
    Ok(text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text).to_vec())
}

/// At least one.
pub fn read_certificates(path: &Path) -> Result<Vec<Certificate>, FileError> {
    let found: Vec<_> = CertificateDer::pem_slice_iter(&read(path)?)
        .map(|der| der.map_err(|_| FileError::NoCertificate))
        .map(|der| Certificate::parse(&der?).map_err(FileError::BadCertificate))
        .collect::<Result<_, _>>()?;
    if found.is_empty() { Err(FileError::NoCertificate) } else { Ok(found) }
}

/// As in OpenSSL, only files under the names that `openssl rehash` gives count, and one that
/// cannot be read does not spoil the others.
pub fn read_hashed_folder(folder: &Path) -> io::Result<Vec<Certificate>> {
    let is_hashed = |name: &str| {
        name.split_once('.').is_some_and(|(hash, serial)| {
            hash.len() == 8
                && u32::from_str_radix(hash, 16).is_ok()
                && serial.parse::<u32>().is_ok()
        })
    };
    let mut found = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(is_hashed) {
            found.extend(read_certificates(&entry.path()).unwrap_or_default());
        }
    }
    Ok(found)
}

pub(crate) fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, FileError> {
    PrivateKeyDer::from_pem_slice(&read(path)?).map_err(|_| FileError::NoKey)
}
