//! Bytes for one replica, from a thread that makes or reads them no faster than they are sent.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::task::{Poll, Waker};

use bytes::Bytes;

pub(super) const CHUNK: usize = 256 * 1024;
const QUEUED_CHUNKS: usize = 8;

/// `None` is the end.
type Message = io::Result<Option<Bytes>>;

pub(super) struct Pipe {
    receiver: Receiver<Message>,
    queued: Arc<AtomicUsize>,
}

pub(super) struct Inlet {
    sender: SyncSender<Message>,
    queued: Arc<AtomicUsize>,
    waker: Waker,
}

pub(super) fn pipe(waker: Waker) -> (Inlet, Pipe) {
    let (sender, receiver) = mpsc::sync_channel(QUEUED_CHUNKS);
    let queued = Arc::<AtomicUsize>::default();
    (Inlet { sender, queued: queued.clone(), waker }, Pipe { receiver, queued })
}

impl Pipe {
    pub(super) fn poll(&mut self) -> io::Result<Poll<Option<Bytes>>> {
        match self.receiver.try_recv() {
            Ok(message) => {
                self.queued.fetch_sub(1, Ordering::Relaxed);
                message.map(Poll::Ready)
            }
            Err(TryRecvError::Empty) => Ok(Poll::Pending),
            Err(TryRecvError::Disconnected) => Err(io::Error::other("its data could not be made")),
        }
    }
}

impl Inlet {
    pub(super) fn is_full(&self) -> bool {
        self.queued.load(Ordering::Relaxed) >= QUEUED_CHUNKS && Arc::strong_count(&self.queued) > 1
    }

    /// Waits for room. Fails if the replica has gone.
    pub(super) fn send(&self, chunk: Bytes) -> io::Result<()> {
        self.deliver(Ok(Some(chunk)))
    }

    fn deliver(&self, message: Message) -> io::Result<()> {
        self.queued.fetch_add(1, Ordering::Relaxed);
        self.sender.send(message).map_err(|_| ErrorKind::BrokenPipe)?;
        self.waker.wake_by_ref();
        Ok(())
    }

    /// Has a new thread fill the pipe, and then end it with the outcome.
    pub(super) fn fill_in_background(
        self,
        fill: impl FnOnce(&Self) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let work = move || {
            // Nobody listens if the replica has gone.
            _ = self.deliver(fill(&self).map(|()| None));
        };
        std::thread::Builder::new().name("ochre-feed".into()).spawn(work).map(drop)
    }
}
