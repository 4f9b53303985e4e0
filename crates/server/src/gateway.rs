//! Turns sockets into clients of the executor.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ochre_engine::{ClientId, CommandTable, Event, Link, Peer};
use tokio::sync::mpsc::UnboundedSender;
use tokio_util::task::TaskTracker;

use crate::connection::{Connection, Shared};
use crate::threads::Threads;
use crate::transport::Transport;

#[derive(Clone)]
pub(crate) struct Gateway {
    shared: Arc<Shared>,
}

impl Gateway {
    pub(crate) fn new(
        events: UnboundedSender<Event>,
        commands: Arc<CommandTable>,
        threads: Arc<Threads>,
    ) -> Self {
        let (tasks, last_id) = (TaskTracker::new(), AtomicU64::new(0));
        Self { shared: Arc::new(Shared { events, commands, threads, tasks, last_id }) }
    }

    pub(crate) fn threads(&self) -> &Threads {
        &self.shared.threads
    }

    pub(crate) fn serve(&self, stream: impl Transport, peer: Peer) {
        self.serve_from(stream, peer, &[]);
    }

    /// For a connection from which `unread` has been read already. The caller must be in the runtime
    /// that watches the socket.
    pub(crate) fn serve_from(&self, stream: impl Transport, peer: Peer, unread: &[u8]) -> ClientId {
        let id = ClientId(self.shared.last_id.fetch_add(1, Ordering::Relaxed) + 1);
        // At the usual levels there is no span, since entering one on every poll has a cost.
        let span =
            tracing::debug_span!(parent: None, "connection", client = id.0, peer = %peer.address);
        tracing::debug!(parent: &span, "Opened a connection");
        let link = Arc::new(Link::default());
        link.note_descriptor(stream.descriptor());
        _ = self.shared.events.send(Event::Connected(id, Box::new(peer), link.clone()));
        Connection::new(id, stream, link, self.shared.clone(), unread).start(span);
        id
    }

    pub(crate) async fn wait_for_connections(&self) {
        self.shared.tasks.close();
        self.shared.tasks.wait().await;
    }
}
