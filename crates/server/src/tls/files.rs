//! The files that the `tls-*` settings name. Errors name the setting, for the operator.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use ochre_config::Config;
use ochre_tls::{Authorities, Certificate, Identity, IdentityError};
use tokio_rustls::rustls::pki_types::UnixTime;

pub(super) const NO_AUTHORITY: &str = "tls-ca-cert-file or tls-ca-cert-dir must be set, unless \
    tls-auth-clients, tls-replication and tls-cluster are all 'no'";

/// A setting's name and value.
type Named<'a> = (&'static str, Option<&'a Path>);

pub(super) struct Files {
    pub(super) server: Identity,
    /// For links to other servers, if they do not show `server`.
    pub(super) client: Option<Identity>,
    pub(super) authorities: Option<Arc<Authorities>>,
    /// What `authorities` was made of, each with its setting.
    pub(super) trusted: Vec<(&'static str, Certificate)>,
}

impl Files {
    pub(super) fn read(config: &Config) -> Result<Self, String> {
        let trusted = trusted(config)?;
        let certificates = trusted.iter().map(|(_, certificate)| certificate.clone());
        let authorities =
            (!trusted.is_empty()).then(|| Arc::new(Authorities::new(certificates.collect())));
        let server = identity(
            ("tls-cert-file", config.tls_cert_file.as_deref()),
            ("tls-key-file", config.tls_key_file.as_deref()),
            authorities.as_deref(),
        )?;
        if (config.tls_replication || config.tls_cluster) && authorities.is_none() {
            return Err(NO_AUTHORITY.into());
        }
        // Without an authority, no link is opened.
        let client = (config.tls_client_cert_file.is_some() && authorities.is_some()).then(|| {
            identity(
                ("tls-client-cert-file", config.tls_client_cert_file.as_deref()),
                ("tls-client-key-file", config.tls_client_key_file.as_deref()),
                authorities.as_deref(),
            )
        });
        Ok(Self { server, client: client.transpose()?, authorities, trusted })
    }

    /// The certificates that this server shows, each with its setting.
    pub(super) fn shown(&self) -> impl Iterator<Item = (&'static str, &Certificate)> {
        let server = self.server.chain().iter().map(|it| ("tls-cert-file", it));
        let client = self.client.iter().flat_map(Identity::chain);
        server.chain(client.map(|it| ("tls-client-cert-file", it)))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&'static str, &Certificate)> {
        self.shown().chain(self.trusted.iter().map(|(setting, it)| (*setting, it)))
    }
}

fn failure(setting: &str, path: &Path, reason: impl Display) -> String {
    format!("{setting} {}: {reason}", path.display())
}

fn trusted(config: &Config) -> Result<Vec<(&'static str, Certificate)>, String> {
    const FILE: &str = "tls-ca-cert-file";
    const FOLDER: &str = "tls-ca-cert-dir";
    let mut trusted = Vec::new();
    if let Some(path) = &config.tls_ca_cert_file {
        let found = ochre_tls::read_certificates(path).map_err(|it| failure(FILE, path, it))?;
        trusted.extend(found.into_iter().map(|certificate| (FILE, certificate)));
    }
    if let Some(path) = &config.tls_ca_cert_dir {
        let found = ochre_tls::read_hashed_folder(path).map_err(|it| failure(FOLDER, path, it))?;
        trusted.extend(found.into_iter().map(|certificate| (FOLDER, certificate)));
        if trusted.is_empty() {
            return Err(failure(FOLDER, path, "it holds no certificate named by 'openssl rehash'"));
        }
    }
    Ok(trusted)
}

fn identity(
    (chain_setting, chain): Named<'_>,
    (key_setting, key): Named<'_>,
    authorities: Option<&Authorities>,
) -> Result<Identity, String> {
    let chain = chain.ok_or_else(|| format!("{chain_setting} is not set"))?;
    let key = key.ok_or_else(|| format!("{key_setting} is not set"))?;
    Identity::load(chain, key, authorities, UnixTime::now()).map_err(|error| match error {
        IdentityError::Certificate(reason) => failure(chain_setting, chain, reason),
        IdentityError::Key(reason) => failure(key_setting, key, reason),
        IdentityError::Mismatch => {
            failure(key_setting, key, format!("it is not the key of {chain_setting}"))
        }
    })
}
