//! Bytes for one replica, from a job that makes or reads them no faster than they are sent.

use std::io::{self, ErrorKind};
use std::task::Poll;

use bytes::Bytes;
use ochre_system::{Receiver, RecvError, Sender, System};

pub(crate) const CHUNK: usize = 256 * 1024;
const QUEUED_CHUNKS: usize = 8;

/// `None` is the end.
type Message = io::Result<Option<Bytes>>;

pub(crate) struct Pipe(Receiver<Message>);

pub(crate) struct Inlet {
    sender: Sender<Message>,
    system: System,
}

pub(crate) fn pipe(system: &System) -> (Inlet, Pipe) {
    let (sender, receiver) = system.bounded_channel(QUEUED_CHUNKS);
    (Inlet { sender, system: system.clone() }, Pipe(receiver))
}

impl Pipe {
    pub(crate) fn poll(&mut self) -> io::Result<Poll<Option<Bytes>>> {
        match self.0.try_recv() {
            Ok(message) => message.map(Poll::Ready),
            Err(RecvError::Empty) => Ok(Poll::Pending),
            Err(RecvError::Closed) => Err(io::Error::other("its data could not be made")),
        }
    }
}

impl Inlet {
    pub(crate) fn is_full(&self) -> bool {
        self.sender.is_full()
    }

    /// Waits for room. Fails if the replica has gone.
    pub(crate) fn send(&self, chunk: Bytes) -> io::Result<()> {
        self.deliver(Ok(Some(chunk)))
    }

    fn deliver(&self, message: Message) -> io::Result<()> {
        self.sender.send(message).map_err(|_| ErrorKind::BrokenPipe)?;
        self.system.wake_executor();
        Ok(())
    }

    /// Has a new job fill the pipe, and then end it with the outcome.
    pub(crate) fn fill_in_background(
        self,
        fill: impl FnOnce(&Self) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        // Nobody listens if the replica has gone.
        let system = self.system.clone();
        system.spawn("ochre-feed", move || _ = self.deliver(fill(&self).map(|()| None))).map(drop)
    }
}
