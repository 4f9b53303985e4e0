//! Which certificates to accept from the other end.
//!
//! As in Redis, a certificate must come from a configured authority, and the names in it are not
//! looked at: servers reach each other by addresses that change, and often share one certificate.

use std::path::Path;
use std::sync::Arc;

use ochre_config::{Config, TlsAuthClients};
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::verify_server_cert_signed_by_trust_anchor;
use tokio_rustls::rustls::crypto::{
    CryptoProvider, verify_tls12_signature, verify_tls13_signature,
};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::files::{certificates, failure};

const NO_AUTHORITY: &str = "tls-ca-cert-file or tls-ca-cert-dir must be set, unless \
    tls-auth-clients, tls-replication and tls-cluster are all 'no'";

#[derive(Debug)]
pub(super) struct Authorities {
    roots: Arc<RootCertStore>,
    provider: Arc<CryptoProvider>,
}

impl Authorities {
    pub(super) fn load(
        config: &Config,
        provider: &Arc<CryptoProvider>,
    ) -> Result<Option<Arc<Self>>, String> {
        let mut roots = RootCertStore::empty();
        if let Some(path) = &config.tls_ca_cert_file {
            for certificate in certificates("tls-ca-cert-file", path)? {
                roots.add(certificate).map_err(|error| failure("tls-ca-cert-file", path, error))?;
            }
        }
        if let Some(path) = &config.tls_ca_cert_dir {
            add_folder(&mut roots, path)?;
        }
        if roots.is_empty() {
            let dials = config.tls_replication || config.tls_cluster;
            return if dials { Err(NO_AUTHORITY.into()) } else { Ok(None) };
        }
        Ok(Some(Arc::new(Self { roots: Arc::new(roots), provider: provider.clone() })))
    }
}

/// Only files under the names that `openssl rehash` gives are trusted, as in Redis.
fn add_folder(roots: &mut RootCertStore, folder: &Path) -> Result<(), String> {
    const SETTING: &str = "tls-ca-cert-dir";
    let is_hashed = |name: &str| {
        name.split_once('.').is_some_and(|(hash, serial)| {
            hash.len() == 8
                && u32::from_str_radix(hash, 16).is_ok()
                && serial.parse::<u32>().is_ok()
        })
    };
    for entry in folder.read_dir().map_err(|error| failure(SETTING, folder, error))? {
        let entry = entry.map_err(|error| failure(SETTING, folder, error))?;
        if entry.file_name().to_str().is_some_and(is_hashed) {
            roots.add_parsable_certificates(
                certificates(SETTING, &entry.path()).unwrap_or_default(),
            );
        }
    }
    if roots.is_empty() {
        return Err(failure(SETTING, folder, "it holds no certificate named by 'openssl rehash'"));
    }
    Ok(())
}

pub(super) fn client_verifier(
    config: &Config,
    authorities: Option<&Arc<Authorities>>,
) -> Result<Arc<dyn ClientCertVerifier>, String> {
    if config.tls_auth_clients == TlsAuthClients::No {
        return Ok(WebPkiClientVerifier::no_client_auth());
    }
    let Authorities { roots, provider } = &**authorities.ok_or(NO_AUTHORITY)?;
    let mut verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
        .clear_root_hint_subjects();
    if config.tls_auth_clients == TlsAuthClients::Optional {
        verifier = verifier.allow_unauthenticated();
    }
    verifier.build().map_err(|error| error.to_string())
}

impl ServerCertVerifier for Authorities {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        verify_server_cert_signed_by_trust_anchor(
            &ParsedCertificate::try_from(certificate)?,
            &self.roots,
            intermediates,
            now,
            self.provider.signature_verification_algorithms.all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls12_signature(message, certificate, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
