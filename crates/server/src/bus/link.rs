//! One connection on the cluster bus, whichever end opened it.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::{Bytes, BytesMut};
use ochre_cluster::{Input, LinkId, Message, STRANGER_ALLOWANCE};
use ochre_engine::{BusEvent, Peer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, mpsc, oneshot};

use super::Bus;
use crate::dial::ip_of;
use crate::transport::Transport;

/// A node has two links to every other, so their buffers start small.
const READ_SIZE: usize = 8 << 10;
/// A buffer that a large message has grown beyond this is not kept.
const LARGEST_KEPT: usize = 256 << 10;
/// Small messages are joined into writes of about this size.
const WRITE_SIZE: usize = 64 << 10;

/// The executor's handle on a link. Dropping it closes the link.
pub(super) struct Outlet {
    /// Bounded by the engine, which closes a link that has too much queued.
    messages: mpsc::UnboundedSender<Bytes>,
    queued: Arc<AtomicUsize>,
    allowed: Arc<Notify>,
    _open: oneshot::Sender<()>,
}

impl Outlet {
    pub(super) fn send(&self, message: Bytes) {
        self.queued.fetch_add(message.len(), Ordering::Relaxed);
        // A task that has ended has already reported that.
        _ = self.messages.send(message);
    }

    pub(super) fn allow(&self) {
        self.allowed.notify_one();
    }

    pub(super) fn queued(&self) -> usize {
        self.queued.load(Ordering::Relaxed)
    }
}

/// The task's end of an [`Outlet`].
pub(super) struct Queue {
    messages: mpsc::UnboundedReceiver<Bytes>,
    queued: Arc<AtomicUsize>,
    allowed: Arc<Notify>,
    closed: oneshot::Receiver<()>,
}

impl Queue {
    pub(super) fn new() -> (Outlet, Self) {
        let ((sender, messages), (open, closed)) = (mpsc::unbounded_channel(), oneshot::channel());
        let queue = Self { messages, queued: Arc::default(), allowed: Arc::default(), closed };
        let (queued, allowed) = (queue.queued.clone(), queue.allowed.clone());
        (Outlet { messages: sender, queued, allowed, _open: open }, queue)
    }
}

pub(super) async fn run(
    link: LinkId,
    address: &str,
    opening: impl Future<Output = io::Result<(Box<dyn Transport>, Peer)>>,
    Queue { messages, queued, allowed, closed }: Queue,
    bus: &Bus,
) {
    let conversation = async {
        let (stream, peer) = opening.await?;
        let (local, remote) = (ip_of(&peer.local_address)?, ip_of(&peer.address)?);
        bus.report(Input::Opened { link, local, remote }).await;
        let (reader, writer) = tokio::io::split(stream);
        tokio::select! {
            outcome = read(link, reader, &allowed, bus) => outcome,
            outcome = write(writer, messages, &queued) => outcome,
        }
    };
    tokio::select! {
        _ = closed => return,
        outcome = conversation => outcome.unwrap_or_else(|error| log_failure(address, &error)),
    }
    bus.report(Input::Closed(link)).await;
}

pub(super) fn log_failure(address: &str, error: &io::Error) {
    if error.kind() == ErrorKind::InvalidData {
        tracing::warn!(address, %error, "closing a bus link after a bad message");
    } else {
        tracing::debug!(address, %error, "a bus link has failed");
    }
}

/// A link spends an allowance on its messages, and asks the executor for more before it buffers one
/// that it cannot pay for. By then the executor has seen all that came before, and so knows whether
/// a member is speaking. This also bounds what one link can have waiting for the executor.
async fn read(
    link: LinkId,
    mut from: impl AsyncRead + Unpin,
    allowed: &Notify,
    bus: &Bus,
) -> io::Result<()> {
    let mut allowance = STRANGER_ALLOWANCE;
    let (mut buffer, mut is_large) = (BytesMut::new(), false);
    loop {
        buffer.reserve(READ_SIZE);
        if from.read_buf(&mut buffer).await? == 0 {
            return Ok(());
        }
        is_large |= buffer.len() > LARGEST_KEPT;
        let malformed = |error| io::Error::new(ErrorKind::InvalidData, error);
        while let Some(size) = Message::claimed_size(&buffer).map_err(malformed)? {
            if size > allowance {
                bus.tell(BusEvent::WantsAllowance(link, size)).await;
                allowed.notified().await;
                allowance = size + STRANGER_ALLOWANCE;
            }
            let Some(message) = Message::take(&mut buffer).map_err(malformed)? else { break };
            allowance -= size;
            bus.report(Input::Received(link, Box::new(message))).await;
        }
        if is_large && buffer.len() < READ_SIZE {
            (buffer, is_large) = (BytesMut::from(&buffer[..]), false);
        }
    }
}

async fn write(
    mut to: impl AsyncWrite + Unpin,
    mut messages: mpsc::UnboundedReceiver<Bytes>,
    queued: &AtomicUsize,
) -> io::Result<()> {
    let mut joined = Vec::new();
    while let Some(message) = messages.recv().await {
        if !messages.is_empty() && joined.len() + message.len() <= WRITE_SIZE {
            joined.extend_from_slice(&message);
            continue;
        }
        let written = joined.len() + message.len();
        to.write_all(&std::mem::take(&mut joined)).await?;
        to.write_all(&message).await?;
        to.flush().await?;
        queued.fetch_sub(written, Ordering::Relaxed);
    }
    Ok(())
}
