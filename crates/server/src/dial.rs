//! Connections that this server opens to others.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use ochre_config::Config;
use ochre_engine::Peer;
use tokio::net::{TcpSocket, TcpStream, lookup_host};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::transport::Transport;

/// Each of a name's addresses gets this much of a start on the next, so that one which swallows
/// packets does not hide the others.
const HEAD_START: Duration = Duration::from_millis(250);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(15);

/// `bind-source-addr`, as all who dial share it.
#[derive(Clone, Default)]
pub(crate) struct Source(Arc<Mutex<Origin>>);

/// One value of that setting.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    spelling: String,
    /// Those of its addresses that this machine has. Empty if it is not set.
    ips: Vec<IpAddr>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "bind-source-addr {spelling:?} is not an address of this machine ({cause}); name one, or leave \
     it empty"
)]
pub(crate) struct BadSource {
    spelling: String,
    cause: io::Error,
}

impl Source {
    pub(crate) fn new(config: &Config) -> Result<Self, BadSource> {
        Ok(Self(Arc::new(Mutex::new(Origin::find(&config.bind_source_addr)?))))
    }

    fn origin(&self) -> MutexGuard<'_, Origin> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Checks the setting if it has changed. The result is for [`Self::install`].
    pub(crate) fn prepare(&self, config: &Config) -> Result<Origin, BadSource> {
        let (current, wanted) = (self.origin().clone(), &config.bind_source_addr);
        if current.spelling == *wanted { Ok(current) } else { Origin::find(wanted) }
    }

    /// For connections that are opened from now on.
    pub(crate) fn install(&self, origin: Origin) {
        *self.origin() = origin;
    }

    /// The address from which to reach `target`, if there is one of its family.
    fn toward(&self, target: &SocketAddr) -> Option<IpAddr> {
        self.origin().ips.iter().copied().find(|ip| ip.is_ipv4() == target.is_ipv4())
    }
}

impl Origin {
    fn find(spelling: &str) -> Result<Self, BadSource> {
        if spelling.is_empty() {
            return Ok(Self::default());
        }
        let refusal = |cause| BadSource { spelling: spelling.into(), cause };
        let (mut ips, mut failure) = (Vec::new(), ErrorKind::AddrNotAvailable.into());
        for address in (spelling, 0).to_socket_addrs().map_err(refusal)? {
            let ip = address.ip().to_canonical();
            match socket_at(ip) {
                Ok(_) => ips.push(ip),
                Err(error) => failure = error,
            }
        }
        if ips.is_empty() {
            Err(refusal(failure))
        } else {
            Ok(Self { spelling: spelling.into(), ips })
        }
    }
}

fn socket_at(ip: IpAddr) -> io::Result<TcpSocket> {
    let socket = if ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.bind((ip, 0).into())?;
    Ok(socket)
}

pub(crate) struct Dialled {
    pub(crate) stream: Box<dyn Transport>,
    pub(crate) peer: Peer,
}

/// Resolves `host` afresh, on a blocking thread, and connects. The caller sets the time limit.
pub(crate) async fn dial(
    source: &Source,
    host: &str,
    port: u16,
    tls: Option<&TlsConnector>,
) -> io::Result<Dialled> {
    let stream = connect(source, host, port).await?;
    stream.set_nodelay(true)?;
    let address = stream.peer_addr()?;
    let peer = peer_of(&stream, address)?;
    let Some(tls) = tls else { return Ok(Dialled { stream: Box::new(stream), peer }) };
    let name = ServerName::try_from(host.to_owned()).unwrap_or_else(|_| address.ip().into());
    Ok(Dialled { stream: Box::new(tls.connect(name, stream).await?), peer })
}

/// Empty if the name does not resolve.
pub(crate) async fn addresses_of(host: &str) -> Vec<IpAddr> {
    match tokio::time::timeout(LOOKUP_TIMEOUT, lookup_host((host, 0))).await {
        Ok(Ok(found)) => found.map(|address| address.ip().to_canonical()).collect(),
        Ok(Err(_)) | Err(_) => Vec::new(),
    }
}

/// `address` is that of the other end.
pub(crate) fn peer_of(stream: &TcpStream, address: SocketAddr) -> io::Result<Peer> {
    Ok(Peer {
        address: address.to_string(),
        local_address: stream.local_addr()?.to_string(),
        is_local: address.ip().to_canonical().is_loopback(),
        ..Peer::default()
    })
}

/// For either address of a [`Peer`].
pub(crate) fn ip_of(address: &str) -> io::Result<IpAddr> {
    address.parse::<SocketAddr>().map(|address| address.ip()).map_err(io::Error::other)
}

async fn connect(source: &Source, host: &str, port: u16) -> io::Result<TcpStream> {
    let mut routes: Vec<_> =
        lookup_host((host, port)).await?.map(|to| (source.toward(&to), to)).collect();
    // The system chooses the source only for a host that has no address of the setting's family.
    if routes.iter().any(|(from, _)| from.is_some()) {
        routes.retain(|(from, _)| from.is_some());
    }
    let mut attempts: FuturesUnordered<_> = (0..)
        .zip(routes)
        .map(|(rank, (from, to))| async move {
            if rank > 0 {
                tokio::time::sleep(HEAD_START * rank).await;
            }
            let Some(from) = from else { return TcpStream::connect(to).await };
            let connected = async { socket_at(from)?.connect(to).await }.await;
            connected.map_err(|error| {
                io::Error::new(error.kind(), format!("{error}, from bind-source-addr {from}"))
            })
        })
        .collect();
    let mut failure = io::Error::from(ErrorKind::AddrNotAvailable);
    while let Some(attempt) = attempts.next().await {
        match attempt {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
