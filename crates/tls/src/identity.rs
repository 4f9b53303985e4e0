//! What one end shows to the other: a chain of certificates, and the key of the first.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::UnixTime;
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};

use crate::authorities::Authorities;
use crate::certificate::Certificate;
use crate::files::{FileError, read_certificates, read_key};
use crate::provider::provider;

pub struct Identity {
    chain: Vec<Certificate>,
    key: Arc<dyn SigningKey>,
}

/// The caller knows what each file is called.
#[derive(Debug)]
pub enum IdentityError {
    Certificate(FileError),
    Key(FileError),
    Mismatch,
}

impl Identity {
    /// As in OpenSSL, a certificate that comes alone gets its intermediates from `authorities`.
    pub fn load(
        certificate_file: &Path,
        key_file: &Path,
        authorities: Option<&Authorities>,
        now: UnixTime,
    ) -> Result<Self, IdentityError> {
        let mut chain = read_certificates(certificate_file).map_err(IdentityError::Certificate)?;
        let key = read_key(key_file).map_err(IdentityError::Key)?;
        let key = provider().key_provider.load_private_key(key);
        let key = key.map_err(|_| IdentityError::Key(FileError::UnsupportedKey))?;
        if key.public_key().is_some_and(|public| *public != *chain[0].key.der) {
            return Err(IdentityError::Mismatch);
        }
        if let (Some(authorities), [leaf]) = (authorities, &chain[..]) {
            let issuers = authorities.issuers_of(leaf, now);
            // The other end must have the root already.
            chain.extend(issuers.into_iter().filter(|it| !it.is_self_signed()).cloned());
        }
        Ok(Self { chain, key })
    }

    /// Its own certificate comes first.
    pub fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    pub fn resolver(&self) -> Arc<SingleCertAndKey> {
        let chain = self.chain.iter().map(|certificate| certificate.der.clone()).collect();
        Arc::new(CertifiedKey::new(chain, self.key.clone()).into())
    }
}
