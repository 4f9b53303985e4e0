//! The tasks that accept connections, and pass each to whoever serves its port.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ochre_engine::Peer;
use rustix::io::Errno;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Service;
use crate::bus::Bus;
use crate::dial::peer_of;
use crate::gateway::Gateway;
use crate::http::Http;
use crate::tls::Tls;

/// After a failure to accept, such as a lack of descriptors, trying again at once would spin.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
/// While this many TLS handshakes are under way, further connections wait in the kernel's backlog.
const MAX_HANDSHAKES: usize = 512;

/// What the accepting tasks share.
pub(super) struct Reception {
    pub(super) gateway: Gateway,
    pub(super) bus: Option<Arc<Bus>>,
    pub(super) http: Http,
    pub(super) tls: Tls,
    pub(super) keepalive_seconds: AtomicU64,
    handshakes: Arc<Semaphore>,
}

impl Reception {
    pub(super) fn new(gateway: Gateway, bus: Option<Arc<Bus>>, http: Http, tls: Tls) -> Self {
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        Self { gateway, bus, http, tls, keepalive_seconds: 0.into(), handshakes }
    }
}

async fn back_off(error: io::Error) {
    match Errno::from_io_error(&error) {
        Some(Errno::CONNABORTED) => return,
        Some(Errno::MFILE | Errno::NFILE) => tracing::warn!(
            %error,
            "Cannot accept a connection; check the limit on open files (ulimit -n)"
        ),
        // The socket has been shut down, or its runtime has, and this task is about to be dropped.
        Some(Errno::INVAL) | None => {}
        Some(_) => tracing::warn!(%error, "Cannot accept a connection"),
    }
    tokio::time::sleep(ACCEPT_BACKOFF).await;
}

pub(super) async fn accept_tcp(
    listener: Arc<TcpListener>,
    service: Service,
    reception: Arc<Reception>,
) {
    loop {
        let (stream, address) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                back_off(error).await;
                continue;
            }
        };
        match prepare(&stream, address, reception.keepalive_seconds.load(Ordering::Relaxed)) {
            Ok(peer) if service == Service::Plain => reception.gateway.serve(stream, peer),
            Ok(peer) if service == Service::Bus => {
                if let Some(bus) = &reception.bus {
                    bus.serve(stream, peer);
                }
            }
            Ok(peer) if service.is_http() => {
                let tls = (service == Service::Https).then(|| reception.tls.clone());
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
    peer_of(stream, address)
}

/// `address` stands for both ends of every connection.
pub(super) async fn accept_unix(listener: UnixListener, address: String, gateway: Gateway) {
    let local_address = address.clone();
    let peer = Peer { address, local_address, is_unix: true, is_local: true, ..Peer::default() };
    loop {
        match listener.accept().await {
            Ok((stream, _)) => gateway.serve(stream, peer.clone()),
            Err(error) => back_off(error).await,
        }
    }
}
