//! TLS. As between nodes, a certificate must come from the given authority, and the names in it
//! count only if one is asked for: nodes are found by their addresses, and often share one.

use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::BoolishValueParser;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, Error, RootCertStore,
    SignatureScheme, StreamOwned,
};

use crate::Result;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Connect with TLS
    #[arg(long = "tls", env = "OCHRE_ADMIN_TLS", global = true)]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(crate) enabled: bool,
    /// The authorities to trust
    #[arg(long, value_name = "FILE", env = "OCHRE_ADMIN_CACERT", global = true)]
    pub(crate) cacert: Option<PathBuf>,
    /// The certificate to present
    #[arg(long, value_name = "FILE", env = "OCHRE_ADMIN_CERT", global = true)]
    pub(crate) cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", env = "OCHRE_ADMIN_KEY", global = true)]
    pub(crate) key: Option<PathBuf>,
    /// A name to ask the server for, which its certificate must then bear
    #[arg(long, value_name = "NAME", env = "OCHRE_ADMIN_SNI", global = true)]
    sni: Option<String>,
}

pub(super) struct Tls {
    config: Arc<ClientConfig>,
    name: Option<ServerName<'static>>,
}

impl Options {
    pub(super) fn load(self) -> Result<Option<Tls>> {
        if !self.enabled {
            // Carrying on would send the password in the clear.
            return match self.cacert.or(self.cert).or(self.key).is_some() || self.sni.is_some() {
                true => Err("--cacert, --cert, --key and --sni need --tls".into()),
                false => Ok(None),
            };
        }
        let mut roots = RootCertStore::empty();
        for authority in certificates(&self.cacert.ok_or("--tls needs --cacert")?)? {
            roots.add(authority).map_err(|error| format!("--cacert: {error}"))?;
        }
        #[expect(deprecated, reason = "ring lacks post-quantum key exchange; see docs/security.md")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let strict =
            WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
        let name = self.sni.map(ServerName::try_from).transpose();
        let name = name.map_err(|error| format!("--sni: {error}"))?;
        let verifier: Arc<dyn ServerCertVerifier> =
            if name.is_some() { strict } else { Arc::new(AnyName(strict)) };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        let config = match (self.cert, self.key) {
            (Some(cert), Some(key)) => {
                let key = PrivateKeyDer::from_pem_file(&key)
                    .map_err(|error| unreadable(&key, error, "unencrypted private key"))?;
                let config = builder.with_client_auth_cert(certificates(&cert)?, key);
                config.map_err(|error| format!("--cert and --key: {error}"))?
            }
            (None, None) => builder.with_no_client_auth(),
            _ => return Err("--cert and --key go together".into()),
        };
        Ok(Some(Tls { config: config.into(), name }))
    }
}

impl Tls {
    /// The handshake takes place with the first write.
    pub(super) fn wrap(
        &self,
        stream: TcpStream,
    ) -> std::io::Result<StreamOwned<ClientConnection, TcpStream>> {
        let name = self.name.clone().unwrap_or(stream.peer_addr()?.ip().into());
        let session = ClientConnection::new(self.config.clone(), name);
        Ok(StreamOwned::new(session.map_err(std::io::Error::other)?, stream))
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .and_then(|found| if found.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(found) })
        .map_err(|error| unreadable(path, error, "certificate"))
}

/// The parser's own errors quote the file, which may hold a key.
fn unreadable(path: &Path, error: pem::Error, wanted: &str) -> String {
    match error {
        pem::Error::Io(error) => format!("{}: {error}", path.display()),
        _ => format!("{} holds no {wanted} in PEM format", path.display()),
    }
}

#[derive(Debug)]
struct AnyName(Arc<WebPkiServerVerifier>);

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        // The name is checked last, after the chain.
        match self.0.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            Err(Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.0.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.0.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
