//! Connections that this server opens to others.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use ochre_engine::Peer;
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::transport::Transport;

/// Each of a name's addresses gets this much of a start on the next, so that one which swallows
/// packets does not hide the others.
const HEAD_START: Duration = Duration::from_millis(250);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) struct Dialled {
    pub(crate) stream: Box<dyn Transport>,
    pub(crate) peer: Peer,
}

/// Resolves `host` afresh, on a blocking thread, and connects. The caller sets the time limit.
pub(crate) async fn dial(host: &str, port: u16, tls: Option<&TlsConnector>) -> io::Result<Dialled> {
    let stream = connect(host, port).await?;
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

async fn connect(host: &str, port: u16) -> io::Result<TcpStream> {
    let mut attempts: FuturesUnordered<_> = (0..)
        .zip(lookup_host((host, port)).await?)
        .map(|(rank, address)| async move {
            if rank > 0 {
                tokio::time::sleep(HEAD_START * rank).await;
            }
            TcpStream::connect(address).await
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
