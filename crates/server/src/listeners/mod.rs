//! The listening sockets, kept in step with the settings.

mod accept;
mod sockets;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ochre_config::{BindAddress, Config};
use socket2::SockRef;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;

use self::accept::{Reception, accept_tcp, accept_unix};
use self::sockets::{listen_tcp, listen_unix};
use crate::bus::Bus;
use crate::gateway::Gateway;
use crate::http::Http;
use crate::process::OwnedPath;
use crate::threads::Place;
use crate::tls::{Credentials, Tls};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Service {
    Plain,
    Tls,
    /// The cluster bus, with or without TLS.
    Bus,
    Http,
    Https,
}

impl Service {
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

#[derive(Debug, thiserror::Error)]
pub(crate) enum ListenError {
    #[error("cannot listen on {0}")]
    AtStart(BindError),
    #[error("Unable to listen on this port: {0}")]
    AtChange(BindError),
    #[error("cannot listen on {}: {}", .0.display(), .1)]
    Unix(PathBuf, io::Error),
    #[error("nothing to listen on: set port or tls-port and bind, or unixsocket")]
    NoListener,
    #[error("{0}")]
    Tls(String),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BindError {
    #[error("{0} port {1}: {2}")]
    Address(BindAddress, u16, io::Error),
    #[error("{0}")]
    BusPort(ochre_engine::BadClusterSettings),
}

type Endpoint = (SocketAddr, Service);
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

type Unix = (AbortOnDropHandle<()>, OwnedPath);

pub(crate) struct Listeners {
    reception: Arc<Reception>,
    tcp: BTreeMap<Endpoint, Tcp>,
    _unix: Option<Unix>,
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
    ) -> Result<Self, ListenError> {
        let unix = config.unixsocket.as_deref().map(|path| start_unix(path, config, &gateway));
        let mut listeners = Self {
            reception: Arc::new(Reception::new(gateway, bus, http, tls)),
            tcp: BTreeMap::new(),
            _unix: unix.transpose()?,
            certificates_are_stale: false,
        };
        listeners.reception.tls.install(Credentials::load(config).map_err(ListenError::Tls)?);
        listeners.rebind(config).map_err(ListenError::AtStart)?;
        if !listeners.tcp.keys().any(|(_, it)| matches!(it, Service::Plain | Service::Tls))
            && config.unixsocket.is_none()
        {
            return Err(ListenError::NoListener);
        }
        Ok(listeners)
    }

    pub(crate) fn expire_certificates(&mut self) {
        self.certificates_are_stale = true;
    }

    /// Makes the TCP listeners and TLS match `config`. On an error nothing has changed.
    pub(crate) fn apply(&mut self, config: &Config) -> Result<(), ListenError> {
        let credentials = if std::mem::take(&mut self.certificates_are_stale) {
            Credentials::load(config).map_err(ListenError::Tls)?
        } else {
            self.reception.tls.credentials_for(config).map_err(ListenError::Tls)?
        };
        self.rebind(config).map_err(ListenError::AtChange)?;
        self.reception.tls.install(credentials);
        Ok(())
    }

    fn rebind(&mut self, config: &Config) -> Result<(), BindError> {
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
    ) -> Result<Vec<(Endpoint, Bound)>, BindError> {
        let mut opened = Vec::new();
        for (endpoint, bind) in wanted.iter().filter(|(new, _)| !self.tcp.contains_key(new)) {
            match self.listen(*endpoint, backlog) {
                Ok(socket) => opened.push((*endpoint, socket)),
                Err(error) => skip_if_optional(bind, endpoint.0.port(), error)?,
            }
        }
        Ok(opened)
    }

    fn listen(&self, (address, service): Endpoint, backlog: u32) -> io::Result<Bound> {
        let threads = self.reception.gateway.threads();
        let runtime = match service {
            Service::Plain | Service::Bus => threads.runtime(Place::Home),
            // A burst of handshakes must not hold up the executor.
            Service::Tls => threads.runtime(Place::Pool),
            Service::Http | Service::Https => self.reception.http.runtime()?,
        };
        let _inside = runtime.enter();
        Ok((listen_tcp(address, backlog)?, runtime.clone()))
    }

    fn start(&mut self, (address, service): Endpoint, (socket, runtime): Bound) {
        tracing::info!(%address, protocol = service.name(), "Listening");
        let socket = Arc::new(socket);
        let accepting = runtime.spawn(accept_tcp(socket.clone(), service, self.reception.clone()));
        let listener = Tcp { socket, _accepting: AbortOnDropHandle::new(accepting) };
        self.tcp.insert((address, service), listener);
    }
}

fn start_unix(path: &Path, config: &Config, gateway: &Gateway) -> Result<Unix, ListenError> {
    let shown = path.display();
    let (listener, owned) =
        listen_unix(path, config).map_err(|error| ListenError::Unix(path.into(), error))?;
    tracing::info!(path = %shown, "Listening");
    let accepting = tokio::spawn(accept_unix(listener, format!("{shown}:0"), gateway.clone()));
    Ok((AbortOnDropHandle::new(accepting), owned))
}

fn endpoints(config: &Config) -> Result<BTreeMap<Endpoint, &BindAddress>, BindError> {
    let mut endpoints = BTreeMap::new();
    let bus_port = if config.cluster_enabled {
        ochre_engine::bus_port(config).map_err(BindError::BusPort)?
    } else {
        0
    };
    let http = if config.tls_http { Service::Https } else { Service::Http };
    let ports = [
        (config.port, Service::Plain),
        (config.tls_port, Service::Tls),
        (bus_port, Service::Bus),
        (config.http_port, http),
    ];
    for (port, service) in ports {
        for bind in config.bind.iter().filter(|_| port != 0) {
            match resolve(bind.host(), port) {
                Ok(address) => _ = endpoints.insert((address, service), bind),
                Err(error) => skip_if_optional(bind, port, error)?,
            }
        }
    }
    Ok(endpoints)
}

fn skip_if_optional(bind: &BindAddress, port: u16, error: io::Error) -> Result<(), BindError> {
    if !bind.is_optional() || error.kind() == ErrorKind::AddrInUse {
        return Err(BindError::Address(bind.clone(), port, error));
    }
    tracing::debug!(%error, "Skipping the optional address {bind}");
    Ok(())
}

fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    (host, port).to_socket_addrs()?.min().ok_or_else(|| ErrorKind::AddrNotAvailable.into())
}
