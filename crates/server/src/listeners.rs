//! The listening sockets, kept in step with the settings.

use std::collections::BTreeMap;
use std::fs::Permissions;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ochre_config::{BindAddress, Config};
use ochre_engine::Peer;
use socket2::{Domain, SockAddr, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::task::AbortOnDropHandle;

use crate::bus::Bus;
use crate::connection::Gateway;
use crate::http::Http;
use crate::process::OwnedPath;
use crate::tls::{Credentials, Tls};

/// After a failure to accept, such as a lack of descriptors, trying again at once would spin.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
/// While this many TLS handshakes are under way, further connections wait in the kernel's backlog.
const MAX_HANDSHAKES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Transport {
    Plain,
    Tls,
    /// The cluster bus, with or without TLS.
    Bus,
    Http,
    Https,
}

impl Transport {
    fn name(self) -> &'static str {
        match self {
            Self::Plain => "resp",
            Self::Tls => "resp+tls",
            Self::Bus => "cluster bus",
            Self::Http => "http",
            Self::Https => "https",
        }
    }

    fn is_http(self) -> bool {
        matches!(self, Self::Http | Self::Https)
    }
}

type Endpoint = (SocketAddr, Transport);
/// A listener, and the runtime that watches it.
type Bound = (TcpListener, Handle);

struct Tcp {
    socket: Arc<TcpListener>,
    _accepting: AbortOnDropHandle<()>,
}

impl Drop for Tcp {
    /// The task holds the socket until it is next polled, but the port must be free now.
    fn drop(&mut self) {
        _ = SockRef::from(&*self.socket).shutdown(std::net::Shutdown::Both);
    }
}

/// What the accepting tasks share.
struct Reception {
    gateway: Gateway,
    bus: Option<Arc<Bus>>,
    http: Http,
    tls: Tls,
    keepalive_seconds: AtomicU64,
    handshakes: Arc<Semaphore>,
}

pub(crate) struct Listeners {
    reception: Arc<Reception>,
    tcp: BTreeMap<Endpoint, Tcp>,
    _unix: Option<(AbortOnDropHandle<()>, OwnedPath)>,
    /// Whether the next [`Self::apply`] reads the TLS files even if their names are the same.
    certificates_are_stale: bool,
}

impl Listeners {
    pub(crate) fn open(
        config: &Config,
        gateway: Gateway,
        bus: Option<Arc<Bus>>,
        http: Http,
        tls: Tls,
    ) -> Result<Self, String> {
        let unix = config.unixsocket.as_deref().map(|path| {
            listen_unix(path, config, gateway.clone())
                .map_err(|error| format!("cannot listen on {}: {error}", path.display()))
        });
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        let reception =
            Reception { gateway, bus, http, tls, keepalive_seconds: 0.into(), handshakes };
        let mut listeners = Self {
            reception: Arc::new(reception),
            tcp: BTreeMap::new(),
            _unix: unix.transpose()?,
            certificates_are_stale: false,
        };
        listeners.reception.tls.install(Credentials::load(config)?);
        listeners.rebind(config).map_err(|reason| format!("cannot listen on {reason}"))?;
        if !listeners.tcp.keys().any(|(_, it)| matches!(it, Transport::Plain | Transport::Tls))
            && config.unixsocket.is_none()
        {
            return Err("nothing to listen on: set port or tls-port and bind, or unixsocket".into());
        }
        Ok(listeners)
    }

    pub(crate) fn expire_certificates(&mut self) {
        self.certificates_are_stale = true;
    }

    /// Makes the TCP listeners and TLS match `config`. On an error nothing has changed.
    pub(crate) fn apply(&mut self, config: &Config) -> Result<(), String> {
        let credentials = if std::mem::take(&mut self.certificates_are_stale) {
            Credentials::load(config)?
        } else {
            self.reception.tls.credentials_for(config)?
        };
        self.rebind(config).map_err(|reason| format!("Unable to listen on this port: {reason}"))?;
        self.reception.tls.install(credentials);
        Ok(())
    }

    fn rebind(&mut self, config: &Config) -> Result<(), String> {
        let wanted = endpoints(config)?;
        // An old listener may overlap a new one on its port, so it has to make way first.
        let is_in_the_way = |old: &Endpoint, _: &mut Tcp| {
            !wanted.contains_key(old) && wanted.keys().any(|new| new.0.port() == old.0.port())
        };
        let displaced: Vec<_> = self.tcp.extract_if(.., is_in_the_way).map(|old| old.0).collect();
        let opened = self.open_missing(&wanted, config.tcp_backlog).inspect_err(|_| {
            for endpoint in displaced {
                match self.listen(endpoint, config.tcp_backlog) {
                    Ok(socket) => self.start(endpoint, socket),
                    Err(error) => tracing::error!(%error, "Cannot listen on {} again", endpoint.0),
                }
            }
        })?;
        self.reception.keepalive_seconds.store(config.tcp_keepalive, Ordering::Relaxed);
        self.reception.bus.iter().for_each(|bus| bus.set_tls(config.tls_cluster));
        self.tcp.retain(|endpoint, _| wanted.contains_key(endpoint));
        opened.into_iter().for_each(|(endpoint, socket)| self.start(endpoint, socket));
        Ok(())
    }

    fn open_missing(
        &self,
        wanted: &BTreeMap<Endpoint, &BindAddress>,
        backlog: u32,
    ) -> Result<Vec<(Endpoint, Bound)>, String> {
        let mut opened = Vec::new();
        for (endpoint, bind) in wanted.iter().filter(|(new, _)| !self.tcp.contains_key(new)) {
            match self.listen(*endpoint, backlog) {
                Ok(socket) => opened.push((*endpoint, socket)),
                Err(error) => skip_if_optional(bind, endpoint.0.port(), &error)?,
            }
        }
        Ok(opened)
    }

    fn listen(&self, (address, transport): Endpoint, backlog: u32) -> io::Result<Bound> {
        let runtime = match transport.is_http() {
            true => self.reception.http.runtime()?.clone(),
            false => Handle::current(),
        };
        let _inside = runtime.enter();
        Ok((listen_tcp(address, backlog)?, runtime.clone()))
    }

    fn start(&mut self, (address, transport): Endpoint, (socket, runtime): Bound) {
        tracing::info!(%address, protocol = transport.name(), "Listening");
        let socket = Arc::new(socket);
        let accepting =
            runtime.spawn(accept_tcp(socket.clone(), transport, self.reception.clone()));
        let listener = Tcp { socket, _accepting: AbortOnDropHandle::new(accepting) };
        self.tcp.insert((address, transport), listener);
    }
}

fn endpoints(config: &Config) -> Result<BTreeMap<Endpoint, &BindAddress>, String> {
    let mut endpoints = BTreeMap::new();
    let bus_port = if config.cluster_enabled { ochre_engine::bus_port(config)? } else { 0 };
    let http = if config.tls_http { Transport::Https } else { Transport::Http };
    let ports = [
        (config.port, Transport::Plain),
        (config.tls_port, Transport::Tls),
        (bus_port, Transport::Bus),
        (config.http_port, http),
    ];
    for (port, transport) in ports {
        for bind in config.bind.iter().filter(|_| port != 0) {
            match resolve(bind.host(), port) {
                Ok(address) => _ = endpoints.insert((address, transport), bind),
                Err(error) => skip_if_optional(bind, port, &error)?,
            }
        }
    }
    Ok(endpoints)
}

fn skip_if_optional(bind: &BindAddress, port: u16, error: &io::Error) -> Result<(), String> {
    if !bind.is_optional() || error.kind() == ErrorKind::AddrInUse {
        return Err(format!("{bind} port {port}: {error}"));
    }
    tracing::debug!(%error, "Skipping the optional address {bind}");
    Ok(())
}

fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    (host, port).to_socket_addrs()?.min().ok_or_else(|| ErrorKind::AddrNotAvailable.into())
}

fn listen(socket: &Socket, backlog: u32) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.listen(backlog.try_into().unwrap_or(i32::MAX))
}

fn listen_tcp(address: SocketAddr, backlog: u32) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    listen(&socket, backlog)?;
    TcpListener::from_std(socket.into())
}

async fn back_off(error: io::Error) {
    if error.kind() != ErrorKind::ConnectionAborted {
        tracing::warn!(
            %error,
            "Cannot accept a connection; check the limit on open files (ulimit -n)"
        );
        tokio::time::sleep(ACCEPT_BACKOFF).await;
    }
}

async fn accept_tcp(listener: Arc<TcpListener>, transport: Transport, reception: Arc<Reception>) {
    loop {
        let (stream, address) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                back_off(error).await;
                continue;
            }
        };
        match prepare(&stream, address, reception.keepalive_seconds.load(Ordering::Relaxed)) {
            Ok(peer) if transport == Transport::Plain => reception.gateway.serve(stream, peer),
            Ok(peer) if transport == Transport::Bus => {
                if let Some(bus) = &reception.bus {
                    bus.serve(stream, peer);
                }
            }
            Ok(peer) if transport.is_http() => {
                let tls = (transport == Transport::Https).then(|| reception.tls.clone());
                reception.http.serve(stream, peer, tls);
                // Lets the connection start, and one that it has displaced close.
                tokio::task::yield_now().await;
            }
            Ok(peer) => {
                let Ok(place) = reception.handshakes.clone().acquire_owned().await else { return };
                tokio::spawn(shake_hands(reception.clone(), stream, peer, place));
            }
            Err(error) => {
                tracing::debug!(
                    %error,
                    peer = %address,
                    "Dropping a connection that broke at once"
                );
            }
        }
    }
}

async fn shake_hands(
    reception: Arc<Reception>,
    stream: TcpStream,
    peer: Peer,
    _place: OwnedSemaphorePermit,
) {
    match reception.tls.accept(stream).await {
        Ok(stream) => reception.gateway.serve(stream, Peer { is_tls: true, ..peer }),
        // Health checks connect and leave.
        Err(error) if error.kind() != ErrorKind::InvalidData => {
            tracing::debug!(%error, peer = peer.address, "A TLS handshake was not finished");
        }
        Err(error) => {
            tracing::warn!(
                %error,
                peer = peer.address,
                "A TLS handshake failed; check that the client uses TLS, with a certificate from \
                 tls-ca-cert-file"
            )
        }
    }
}

fn prepare(stream: &TcpStream, address: SocketAddr, keepalive_seconds: u64) -> io::Result<Peer> {
    stream.set_nodelay(true)?;
    if keepalive_seconds > 0 {
        // Three probes in a further such period, so a dead peer is dropped after twice the setting.
        // The kernel takes no longer times than this.
        let seconds = |count: u64| Duration::from_secs(count.clamp(1, i16::MAX as u64));
        let probes = TcpKeepalive::new()
            .with_time(seconds(keepalive_seconds))
            .with_interval(seconds(keepalive_seconds / 3));
        SockRef::from(stream).set_tcp_keepalive(&probes.with_retries(3))?;
    }
    Ok(Peer {
        address: address.to_string(),
        local_address: stream.local_addr()?.to_string(),
        descriptor: stream.as_raw_fd(),
        is_unix: false,
        is_local: address.ip().to_canonical().is_loopback(),
        is_tls: false,
    })
}

fn listen_unix(
    path: &Path,
    config: &Config,
    gateway: Gateway,
) -> io::Result<(AbortOnDropHandle<()>, OwnedPath)> {
    // Only a socket that nobody answers on is ours to replace.
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
        std::fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    let owned = OwnedPath::new(path);
    if config.unixsocketperm != 0 {
        std::fs::set_permissions(path, Permissions::from_mode(config.unixsocketperm))?;
    }
    listen(&socket, config.tcp_backlog)?;
    let listener = UnixListener::from_std(socket.into())?;
    tracing::info!(path = %path.display(), "Listening");

    let address = format!("{}:0", path.display());
    let peer = Peer {
        local_address: address.clone(),
        address,
        descriptor: 0,
        is_unix: true,
        is_local: true,
        is_tls: false,
    };
    let accepting = tokio::spawn(async move {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let descriptor = stream.as_raw_fd();
                    gateway.serve(stream, Peer { descriptor, ..peer.clone() });
                }
                Err(error) => back_off(error).await,
            }
        }
    });
    Ok((AbortOnDropHandle::new(accepting), owned))
}
