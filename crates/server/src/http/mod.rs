//! The HTTP port: metrics, health checks and the status page.
//!
//! It has a thread of its own, so that it answers while a command holds up a worker, and so that
//! formatting takes no time from clients. A connection serves one request.

mod info;
mod metrics;
mod request;
mod routes;
mod status;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use ochre_engine::{Event, Peer};
use ochre_storage::memory;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Handle};
use tokio::sync::mpsc::UnboundedSender;
use tokio_util::task::AbortOnDropHandle;

use self::routes::Routes;
use crate::tls::Tls;

/// One more closes the oldest, so that idle connections cannot keep a health check out.
pub(crate) const MAX_CONNECTIONS: usize = 64;
/// For all of a connection: the handshake, the request and the response.
const LIFETIME: Duration = Duration::from_secs(15);
/// The request line and the headers. No request has a body.
const MAX_HEAD: usize = 32 * 1024;

pub(crate) struct Http {
    routes: Arc<Routes>,
    runtime: OnceLock<Handle>,
    /// Oldest first.
    connections: Mutex<VecDeque<AbortOnDropHandle<()>>>,
}

impl Http {
    pub(crate) fn new(events: UnboundedSender<Event>) -> Self {
        let routes = Arc::new(Routes::new(events));
        Self { routes, runtime: OnceLock::new(), connections: Mutex::default() }
    }

    /// Where HTTP's listeners belong. Its thread starts with the first call.
    pub(crate) fn runtime(&self) -> io::Result<&Handle> {
        if let Some(handle) = self.runtime.get() {
            return Ok(handle);
        }
        let runtime =
            Builder::new_current_thread().on_thread_park(memory::publish).enable_all().build()?;
        let handle = runtime.handle().clone();
        let thread = std::thread::Builder::new().name("ochre-http".into());
        thread.spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(self.runtime.get_or_init(|| handle))
    }

    pub(crate) fn serve(&self, stream: TcpStream, peer: Peer, tls: Option<Tls>) {
        let routes = self.routes.clone();
        let task = async move {
            let serving = async {
                match tls {
                    None => converse(stream, &peer, &routes).await,
                    Some(tls) => converse(tls.accept(stream).await?, &peer, &routes).await,
                }
            };
            let outcome = tokio::time::timeout(LIFETIME, serving).await;
            if let Err(error) = outcome.unwrap_or_else(|late| Err(late.into())) {
                tracing::debug!(peer = peer.address, %error, "An HTTP connection ended early");
            }
        };
        let mut connections = self.connections.lock().unwrap_or_else(PoisonError::into_inner);
        connections.retain(|connection| !connection.is_finished());
        if connections.len() == MAX_CONNECTIONS {
            connections.pop_front();
        }
        connections.push_back(AbortOnDropHandle::new(tokio::spawn(task)));
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: &Peer,
    routes: &Routes,
) -> io::Result<()> {
    let service = service_fn(|request: hyper::Request<_>| async move {
        Ok::<_, Infallible>(routes.respond(&request.into_parts().0, peer).await)
    });
    let mut builder = http1::Builder::new();
    builder.keep_alive(false).half_close(true).max_buf_size(MAX_HEAD);
    builder.serve_connection(TokioIo::new(stream), service).await.map_err(io::Error::other)
}
