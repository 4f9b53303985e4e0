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

use ochre_config::Config;
use ochre_engine::Peer;
use socket2::{Domain, SockAddr, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio_util::task::AbortOnDropHandle;

use crate::connection::Gateway;
use crate::process::OwnedPath;

/// After a failure to accept, such as a lack of descriptors, trying again at once would spin.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

struct Tcp {
    socket: Arc<TcpListener>,
    _accepting: AbortOnDropHandle<()>,
}

pub(crate) struct Listeners {
    gateway: Gateway,
    tcp: BTreeMap<SocketAddr, Tcp>,
    _unix: Option<(AbortOnDropHandle<()>, OwnedPath)>,
    keepalive_seconds: Arc<AtomicU64>,
}

impl Listeners {
    pub(crate) fn open(config: &Config, gateway: Gateway) -> Result<Self, String> {
        let unix = config.unixsocket.as_deref().map(|path| {
            listen_unix(path, config, gateway.clone())
                .map_err(|error| format!("cannot listen on {}: {error}", path.display()))
        });
        let mut listeners = Self {
            gateway,
            tcp: BTreeMap::new(),
            _unix: unix.transpose()?,
            keepalive_seconds: Arc::default(),
        };
        listeners.apply(config)?;
        if listeners.tcp.is_empty() && config.unixsocket.is_none() {
            return Err("nothing to listen on: set port and bind, or unixsocket".into());
        }
        Ok(listeners)
    }

    /// Opens and closes TCP listeners to match `config`. On an error nothing has changed.
    pub(crate) fn apply(&mut self, config: &Config) -> Result<(), String> {
        let mut sockets = BTreeMap::new();
        for bind in config.bind.iter().filter(|_| config.port != 0) {
            let opened = resolve(bind.host(), config.port).and_then(|address| {
                if !self.tcp.contains_key(&address) && !sockets.contains_key(&address) {
                    sockets.insert(address, Some(listen_tcp(address, config.tcp_backlog)?));
                }
                sockets.entry(address).or_default();
                Ok(())
            });
            match opened {
                Err(error) if !bind.is_optional() || error.kind() == ErrorKind::AddrInUse => {
                    return Err(format!(
                        "Unable to listen on this port: {bind} port {}: {error}",
                        config.port
                    ));
                }
                Err(error) => tracing::debug!(%error, "skipping the optional address {bind}"),
                Ok(()) => {}
            }
        }
        self.keepalive_seconds.store(config.tcp_keepalive, Ordering::Relaxed);
        for (_, closed) in self.tcp.extract_if(.., |address, _| !sockets.contains_key(address)) {
            // The task holds the socket until it is next polled, but the port must be free now.
            _ = SockRef::from(&*closed.socket).shutdown(std::net::Shutdown::Both);
        }
        for (address, socket) in
            sockets.into_iter().filter_map(|(address, socket)| Some((address, socket?)))
        {
            tracing::info!(%address, "listening");
            let socket = Arc::new(socket);
            let accepting =
                accept_tcp(socket.clone(), self.gateway.clone(), self.keepalive_seconds.clone());
            self.tcp.insert(
                address,
                Tcp { socket, _accepting: AbortOnDropHandle::new(tokio::spawn(accepting)) },
            );
        }
        Ok(())
    }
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
        tracing::warn!(%error, "cannot accept a connection");
        tokio::time::sleep(ACCEPT_BACKOFF).await;
    }
}

async fn accept_tcp(
    listener: Arc<TcpListener>,
    gateway: Gateway,
    keepalive_seconds: Arc<AtomicU64>,
) {
    loop {
        match listener.accept().await {
            Ok((stream, address)) => {
                match prepare(&stream, address, keepalive_seconds.load(Ordering::Relaxed)) {
                    Ok(peer) => gateway.serve(stream, peer),
                    Err(error) => {
                        tracing::debug!(%error, %address, "dropping a connection that broke at once")
                    }
                }
            }
            Err(error) => back_off(error).await,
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
    tracing::info!(path = %path.display(), "listening");

    let address = format!("{}:0", path.display());
    let peer = Peer {
        local_address: address.clone(),
        address,
        descriptor: 0,
        is_unix: true,
        is_local: true,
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
