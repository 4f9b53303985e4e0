//! Outgoing connections for the engine's threads, which wait by blocking.
//!
//! Their sockets belong to a runtime with no thread of its own, which whoever waits drives. On the
//! executor's runtime, a long command would keep an answer from being noticed until time was up.

use std::io::{self, ErrorKind};
use std::sync::OnceLock;
use std::time::Duration;

use ochre_config::Endpoint;
use ochre_engine::{ClientId, Dialer, Wire};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::{Builder, Runtime};
use tokio_rustls::TlsConnector;

use crate::dial::{Dialled, Source, dial};
use crate::gateway::Gateway;
use crate::threads::Place;

pub(crate) fn dialer(
    source: Source,
    to: Endpoint,
    tls: Option<TlsConnector>,
    gateway: Gateway,
) -> Dialer {
    Box::new(move |patience| {
        let dialled = wait(patience, dial(&source, &to.host, to.port, tls.as_ref()))?;
        Ok(Box::new(Outgoing { dialled, gateway }))
    })
}

struct Outgoing {
    dialled: Dialled,
    gateway: Gateway,
}

impl Wire for Outgoing {
    fn read(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        wait(patience, self.dialled.stream.read(buffer))
    }

    fn write_all(&mut self, bytes: &[u8], patience: Duration) -> io::Result<()> {
        wait(patience, self.dialled.stream.write_all(bytes))?;
        wait(patience, self.dialled.stream.flush())
    }

    fn into_client(self: Box<Self>, unread: Vec<u8>) -> ClientId {
        let Self { dialled: Dialled { mut stream, peer }, gateway } = *self;
        let _inside = gateway.threads().runtime(Place::Pool).enter();
        if let Err(error) = stream.watch_here() {
            tracing::warn!(%error, "Cannot keep the connection to {}", peer.address);
            return gateway.serve_from(tokio::io::empty(), peer, &unread);
        }
        gateway.serve_from(stream, peer, &unread)
    }
}

/// It is never shut down, since a thread may still be waiting in it when the process ends.
fn runtime() -> io::Result<&'static Runtime> {
    static RUNTIME: OnceLock<Runtime> = OnceLock::new();
    if let Some(runtime) = RUNTIME.get() {
        return Ok(runtime);
    }
    let built = Builder::new_current_thread().thread_name("ochre-lookup").enable_all().build()?;
    Ok(RUNTIME.get_or_init(|| built))
}

fn wait<T>(patience: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let outcome = runtime()?.block_on(async { tokio::time::timeout(patience, work).await });
    outcome.map_err(|_| ErrorKind::TimedOut)?
}
