//! TLS. As between nodes, a certificate must come from the given authority, and the names in it
//! count only if one is asked for: nodes are found by their addresses, and often share one.

use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::BoolishValueParser;
use ochre_tls::{Authorities, Identity, IdentityError, ServerVerifier};
use rustls::pki_types::{ServerName, UnixTime};
use rustls::{ClientConfig, ClientConnection, StreamOwned};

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
        let cacert = self.cacert.ok_or("--tls needs --cacert")?;
        let trusted = ochre_tls::read_certificates(&cacert);
        let trusted = trusted.map_err(|error| format!("{}: {error}", cacert.display()))?;
        let authorities = Arc::new(Authorities::new(trusted));
        let name = self.sni.map(ServerName::try_from).transpose();
        let name = name.map_err(|error| format!("--sni: {error}"))?;
        let verifier =
            ServerVerifier { authorities: authorities.clone(), checks_name: name.is_some() };
        let builder = ClientConfig::builder_with_provider(ochre_tls::provider().into())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let config = match (self.cert, self.key) {
            (Some(cert), Some(key)) => {
                builder.with_client_cert_resolver(identity(&cert, &key, &authorities)?.resolver())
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

fn identity(cert: &Path, key: &Path, authorities: &Authorities) -> Result<Identity> {
    Identity::load(cert, key, Some(authorities), UnixTime::now()).map_err(|error| match error {
        IdentityError::Certificate(reason) => format!("{}: {reason}", cert.display()).into(),
        IdentityError::Key(reason) => format!("{}: {reason}", key.display()).into(),
        IdentityError::Mismatch => "--key is not the key of --cert".into(),
    })
}
