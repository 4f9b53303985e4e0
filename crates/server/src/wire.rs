//! Outgoing connections for the engine's threads, which wait by blocking.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use ochre_config::Endpoint;
use ochre_engine::{ClientId, Dialer, Wire};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::TlsConnector;
use tokio_util::task::AbortOnDropHandle;

use crate::dial::{Dialled, dial};
use crate::gateway::Gateway;
use crate::threads::Place;

pub(crate) fn dialer(to: Endpoint, tls: Option<TlsConnector>, gateway: Gateway) -> Dialer {
    // The pool notices an answer even while the executor is in a long command.
    let runtime = gateway.threads().runtime(Place::Pool).clone();
    Box::new(move |patience| {
        let task = runtime.spawn(async move { dial(&to.host, to.port, tls.as_ref()).await });
        let dialled = wait(patience, async { AbortOnDropHandle::new(task).await? })?;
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
        let Self { dialled: Dialled { stream, peer }, gateway } = *self;
        let _inside = gateway.threads().runtime(Place::Pool).enter();
        gateway.serve_from(stream, peer, &unread)
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Tokio's own `block_on` would need its timers, which panic once the runtime has shut down.
fn wait<T>(patience: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let (waker, started) = (Waker::from(Arc::new(Unpark(thread::current()))), Instant::now());
    let mut work = pin!(work);
    loop {
        if let Poll::Ready(result) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
            return result;
        }
        thread::park_timeout(patience.checked_sub(started.elapsed()).ok_or(ErrorKind::TimedOut)?);
    }
}
