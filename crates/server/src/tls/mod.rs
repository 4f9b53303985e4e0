//! TLS for accepted and for outgoing connections, from settings that may change at any time.

mod ciphers;
mod expiry;
mod files;

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use ochre_config::{Config, Setting, TlsAuthClients, TlsProtocols};
use ochre_engine::Certificates;
use ochre_tls::{Authorities, ClientVerifier, ServerVerifier, Side};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::UnixTime;
use tokio_rustls::rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache};
use tokio_rustls::rustls::version::{TLS12, TLS13};
use tokio_rustls::rustls::{ClientConfig, HandshakeKind, ServerConfig, SupportedProtocolVersion};
use tokio_rustls::{TlsAcceptor, TlsConnector, server};

use self::files::{Files, NO_AUTHORITY};

const HANDSHAKE_SECONDS: u32 = 10;

/// What the `tls-*` settings and their files came to when they were read.
pub(crate) struct Credentials {
    settings: Vec<Vec<u8>>,
    files: Files,
    acceptor: TlsAcceptor,
    /// For the cluster bus, which has no other way to keep strangers out.
    strict_acceptor: Option<TlsAcceptor>,
    /// There is none without an authority to check the other end against.
    connector: Option<TlsConnector>,
}

impl Credentials {
    /// `None` if nothing uses TLS. The error is for the operator.
    pub(crate) fn load(config: &Config) -> Result<Option<Arc<Self>>, String> {
        let is_used = config.tls_replication || config.tls_cluster || config.tls_http;
        if config.tls_port == 0 && !is_used {
            return Ok(None);
        }
        let load = || {
            let provider = Arc::new(ciphers::provider(config)?);
            let files = Files::read(config)?;
            let acceptor = |clients| acceptor(config, clients, &provider, &files);
            let connector = |trusted| connector(config, &provider, &files, trusted);
            let strict_acceptor = config.tls_cluster.then(|| acceptor(TlsAuthClients::Yes));
            Ok(Self {
                settings: settings(config),
                acceptor: acceptor(config.tls_auth_clients)?,
                strict_acceptor: strict_acceptor.transpose()?,
                connector: files.authorities.clone().map(connector).transpose()?,
                files,
            })
        };
        let loaded: Result<_, String> = load();
        loaded
            .map(|credentials| Some(Arc::new(credentials)))
            .map_err(|reason| format!("Unable to update TLS configuration: {reason}"))
    }

    /// For `--check-config`, and returns its warnings. A server starts whatever the dates are,
    /// since its other ports and its data may be needed.
    pub(crate) fn check_dates(&self) -> Result<Vec<String>, String> {
        let now = UnixTime::now();
        expiry::check(&self.files, now).map(|()| expiry::warnings(&self.files, now).collect())
    }

    async fn accept(
        &self,
        acceptor: &TlsAcceptor,
        stream: TcpStream,
    ) -> io::Result<server::TlsStream<TcpStream>> {
        let stream = in_time(acceptor.accept(stream)).await?;
        let session = stream.get_ref().1;
        // Each resumed session brings a ticket for the next, so it could outlive its certificates.
        if session.handshake_kind() == Some(HandshakeKind::Resumed)
            && let Some([leaf, sent @ ..]) = session.peer_certificates()
            && let Some(authorities) = &self.files.authorities
        {
            let verdict = authorities.verify(leaf, sent, Side::Client, UnixTime::now());
            verdict.map_err(|error| io::Error::new(ErrorKind::InvalidData, error))?;
        }
        Ok(stream)
    }
}

/// The seconds are counted one by one, so that a long command on this thread uses up only one.
async fn in_time<T>(handshake: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let mut handshake = pin!(handshake);
    for _ in 0..HANDSHAKE_SECONDS {
        if let Ok(outcome) = tokio::time::timeout(Duration::from_secs(1), &mut handshake).await {
            return outcome;
        }
    }
    Err(ErrorKind::TimedOut.into())
}

fn settings(config: &Config) -> Vec<Vec<u8>> {
    let about_tls = Setting::all().filter(|setting| setting.name().starts_with("tls-"));
    about_tls.map(|setting| setting.get(config)).collect()
}

fn versions(config: &Config) -> Vec<&'static SupportedProtocolVersion> {
    match config.tls_protocols {
        TlsProtocols::Both => vec![&TLS13, &TLS12],
        TlsProtocols::Tls12 => vec![&TLS12],
        TlsProtocols::Tls13 => vec![&TLS13],
    }
}

fn acceptor(
    config: &Config,
    clients: TlsAuthClients,
    provider: &Arc<CryptoProvider>,
    files: &Files,
) -> Result<TlsAcceptor, String> {
    let server = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions(config))
        .map_err(|error| error.to_string())?;
    let server = match clients {
        TlsAuthClients::No => server.with_no_client_auth(),
        _ => server.with_client_cert_verifier(Arc::new(ClientVerifier {
            authorities: files.authorities.clone().ok_or(NO_AUTHORITY)?,
            is_mandatory: clients == TlsAuthClients::Yes,
        })),
    };
    let mut server = server.with_cert_resolver(files.server.resolver());
    server.ignore_client_order = config.tls_prefer_server_ciphers;
    if config.tls_session_caching {
        server.session_storage = ServerSessionMemoryCache::new(session_capacity(config));
    } else {
        server.session_storage = Arc::new(NoServerSessionStorage {});
        server.send_tls13_tickets = 0;
    }
    Ok(Arc::new(server).into())
}

/// The cache takes its room at once, so "no limit", which is 0, needs one too.
fn session_capacity(config: &Config) -> usize {
    const MOST: usize = 1 << 17;
    match config.tls_session_cache_size {
        0 => MOST,
        size => size.min(MOST),
    }
}

fn connector(
    config: &Config,
    provider: &Arc<CryptoProvider>,
    files: &Files,
    authorities: Arc<Authorities>,
) -> Result<TlsConnector, String> {
    let mut client = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions(config))
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(ServerVerifier {
            authorities,
            checks_name: false,
        }))
        .with_client_cert_resolver(files.client.as_ref().unwrap_or(&files.server).resolver());
    client.resumption = Resumption::disabled();
    Ok(Arc::new(client).into())
}

/// A handle on the credentials in force. Open connections keep those that they started with.
#[derive(Clone, Default)]
pub(crate) struct Tls(watch::Sender<Option<Arc<Credentials>>>);

impl Tls {
    fn current(&self) -> Option<Arc<Credentials>> {
        self.0.borrow().clone()
    }

    /// The credentials for `config`. The files are read only if a TLS setting has changed.
    pub(crate) fn credentials_for(
        &self,
        config: &Config,
    ) -> Result<Option<Arc<Credentials>>, String> {
        match self.current() {
            Some(current) if current.settings == settings(config) => Ok(Some(current)),
            _ => Credentials::load(config),
        }
    }

    pub(crate) fn install(&self, credentials: Option<Arc<Credentials>>) {
        if self.current().as_ref().map(Arc::as_ptr) != credentials.as_ref().map(Arc::as_ptr) {
            self.0.send_replace(credentials);
        }
    }

    pub(crate) fn certificates(&self) -> Certificates {
        self.current().map(|credentials| expiry::summary(&credentials.files)).unwrap_or_default()
    }

    /// Warns of the certificates in force whenever they are loaded, and then as time passes.
    pub(crate) async fn watch_expiry(self) {
        let mut changes = self.0.subscribe();
        loop {
            let (credentials, now) = (changes.borrow_and_update().clone(), UnixTime::now());
            let mut rest = Duration::MAX;
            if let Some(credentials) = credentials {
                for warning in expiry::warnings(&credentials.files, now) {
                    tracing::warn!("{warning}; replace it, and CONFIG SET any tls-* setting");
                }
                rest = expiry::time_to_next_warnings(&credentials.files, now);
            }
            _ = tokio::time::timeout(rest, changes.changed()).await;
        }
    }

    pub(crate) async fn accept(
        &self,
        stream: TcpStream,
    ) -> io::Result<server::TlsStream<TcpStream>> {
        let credentials = self.current().ok_or_else(not_configured)?;
        credentials.accept(&credentials.acceptor, stream).await
    }

    /// For a link of the cluster bus, whose other end must show a certificate.
    pub(crate) async fn accept_node(
        &self,
        stream: TcpStream,
    ) -> io::Result<server::TlsStream<TcpStream>> {
        let credentials = self.current().ok_or_else(not_configured)?;
        let acceptor = credentials.strict_acceptor.as_ref().ok_or_else(not_configured)?;
        credentials.accept(acceptor, stream).await
    }

    /// For one link to another server. The next link should ask again.
    pub(crate) fn connector(&self) -> io::Result<TlsConnector> {
        let connector = self.current().and_then(|credentials| credentials.connector.clone());
        connector.ok_or_else(not_configured)
    }
}

fn not_configured() -> io::Error {
    io::Error::new(ErrorKind::Unsupported, "TLS is not configured")
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::process::Command;

    use tokio::net::TcpListener;

    use super::*;

    const NEW: &str = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

    /// Makes `name.ca`, an authority, and `name.crt`, a certificate from it that names no host.
    fn certify(folder: &Path, name: &str) {
        let signed = format!("-CA {name}.ca -CAkey {name}.cakey -addext basicConstraints=CA:FALSE");
        for options in [
            format!("{NEW} -subj /CN={name} -out {name}.ca -keyout {name}.cakey"),
            format!("{NEW} -subj /CN=node -out {name}.crt -keyout {name}.key {signed}"),
        ] {
            let run = Command::new("openssl").args(options.split(' ')).current_dir(folder).output();
            assert!(run.unwrap().status.success());
        }
    }

    async fn links(from: &Config, to: &Config) -> bool {
        let [from, to] =
            [from, to].map(|config| Tls(watch::Sender::new(Credentials::load(config).unwrap())));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let stream = TcpStream::connect(address).await.unwrap();
        let (dialled, accepted) = tokio::join!(
            from.connector().unwrap().connect(address.ip().into(), stream),
            to.accept(listener.accept().await.unwrap().0),
        );
        dialled.is_ok() && accepted.is_ok()
    }

    #[tokio::test]
    async fn each_end_of_a_link_checks_the_other() {
        let folder = tempfile::tempdir().unwrap();
        ["a", "b"].into_iter().for_each(|name| certify(folder.path(), name));
        let file = |name: &str, kind| Some(folder.path().join(name).with_extension(kind));
        let node = |own, trusted| Config {
            tls_replication: true,
            tls_cert_file: file(own, "crt"),
            tls_key_file: file(own, "key"),
            tls_ca_cert_file: file(trusted, "ca"),
            ..Config::default()
        };
        let primary = node("a", "a");
        assert!(links(&node("a", "a"), &primary).await);
        assert!(!links(&node("a", "b"), &primary).await);
        assert!(!links(&node("b", "a"), &primary).await);
        let (tls_client_cert_file, tls_client_key_file) = (file("a", "crt"), file("a", "key"));
        let replica = Config { tls_client_cert_file, tls_client_key_file, ..node("b", "a") };
        assert!(links(&replica, &primary).await);
    }
}
