//! One task for each connection: it reads and parses requests, sends them to the executor as a
//! batch, and writes what comes back.
//!
//! Reading and writing are polled side by side, because a client may send a whole pipeline before
//! it reads anything. A request without pipelining costs one read, one write and no timer.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use ochre_engine::{ClientId, Close, CommandTable, Departure, Event, Link, Mail, Status};
use ochre_protocol::{Output, Reply};
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc::UnboundedSender;
use tokio_util::io::{poll_read_buf, poll_write_buf};
use tokio_util::task::TaskTracker;
use tracing::{Instrument, Span};

use crate::threads::{Place, Threads};
use crate::transport::Transport;

/// The read buffer starts small, for the sake of idle connections, and doubles when a read fills it.
const FIRST_READ: usize = 2 * 1024;
const LARGEST_READ: usize = 64 * 1024;
/// A larger buffer is not kept once it is empty.
const LARGEST_KEPT: usize = 4 * LARGEST_READ;
/// A closing connection is dropped if the other end takes none of its last replies for this long.
const LINGER: Duration = Duration::from_secs(10);

/// What all connections have in common.
pub(crate) struct Shared {
    pub(crate) events: UnboundedSender<Event>,
    pub(crate) commands: Arc<CommandTable>,
    pub(crate) threads: Arc<Threads>,
    pub(crate) tasks: TaskTracker,
    pub(crate) last_id: AtomicU64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    Open,
    Ended,
}

/// Why a task stops taking its connection's requests.
enum End {
    /// The connection belongs on other threads.
    Displaced(Place),
    Dismissed(Close),
    Departed(Departure),
}

pub(crate) struct Connection<S> {
    id: ClientId,
    stream: S,
    link: Arc<Link>,
    shared: Arc<Shared>,
    place: Place,
    /// Holds the batch whenever the executor does not.
    mail: Mail,
    writing: Option<Output>,
    /// A written buffer, to go back with the next batch.
    spare: Option<Reply>,
    needs_flush: bool,
    input: BytesMut,
    read_size: usize,
    /// Since the last batch was sent.
    bytes_read: usize,
    reading: Reading,
}

impl<S: Transport> Connection<S> {
    pub(crate) fn new(
        id: ClientId,
        stream: S,
        link: Arc<Link>,
        shared: Arc<Shared>,
        unread: &[u8],
    ) -> Self {
        Self {
            id,
            stream,
            link,
            place: shared.threads.here(),
            shared,
            mail: Mail::default(),
            writing: None,
            spare: None,
            needs_flush: false,
            input: unread.into(),
            read_size: FIRST_READ,
            bytes_read: 0,
            reading: Reading::Open,
        }
    }

    pub(crate) fn start(self, span: Span) {
        let shared = self.shared.clone();
        let runtime = shared.threads.runtime(self.place);
        shared.tasks.spawn_on(self.run().instrument(span), runtime);
    }

    fn move_to(mut self, place: Place) {
        self.place = place;
        let watched = {
            let _inside = self.shared.threads.runtime(place).enter();
            self.stream.watch_here()
        };
        match watched {
            Ok(()) => self.link.note_descriptor(self.stream.descriptor()),
            // It works all the same, at the cost of a wake-up for each request.
            Err(error) => tracing::debug!(client = self.id.0, %error, "Cannot move a socket"),
        }
        self.start(Span::current());
    }

    async fn run(mut self) {
        let end = poll_fn(|cx| self.poll_serve(cx)).await.unwrap_or_else(|error| {
            tracing::debug!(client = self.id.0, %error, "A connection broke");
            End::Departed(Departure::Closed)
        });
        match end {
            End::Displaced(place) => return self.move_to(place),
            End::Dismissed(Close::AfterReplies) => self.linger().await,
            End::Dismissed(Close::Now) => {}
            End::Departed(departure) => self.send(Event::Departed(self.id, departure)),
        }
        tracing::debug!(
            client = self.id.0,
            bytes_written = self.link.written(),
            "Closed a connection"
        );
    }

    /// The channel closes only at shutdown, and then this task is about to be dropped.
    fn send(&self, event: Event) {
        _ = self.shared.events.send(event);
    }

    fn poll_serve(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<End>> {
        let place = self.shared.threads.for_connections();
        if place != self.place {
            return Poll::Ready(Ok(End::Displaced(place)));
        }
        let drained = self.poll_output(cx)?.is_ready();
        if let Status::Closing(close) = self.mail.status {
            return Poll::Ready(Ok(End::Dismissed(close)));
        }
        if self.mail.status == Status::Idle && self.input.is_empty() {
            (self.input, self.spare, self.read_size) = (BytesMut::new(), None, FIRST_READ);
        }
        loop {
            self.submit(drained);
            let held = self.mail.batch.as_ref().map_or(0, |batch| batch.requests.buffered());
            let buffered = self.input.len() + held;
            let spare = self.spare.as_ref().map_or(0, Reply::capacity);
            self.link
                .note_input(buffered, self.input.capacity().max(self.read_size) + held + spare);
            if buffered > self.mail.terms.max_buffered {
                self.link.note_flood();
                return Poll::Ready(Ok(End::Departed(Departure::Flooded)));
            }
            if self.reading == Reading::Ended {
                let finished = drained && self.mail.batch.is_some();
                return if finished {
                    Poll::Ready(Ok(End::Departed(Departure::Closed)))
                } else {
                    Poll::Pending
                };
            }
            // While the executor is simply at work on the batch, a fast sender is left to TCP.
            let stalled = self.mail.batch.is_some() || self.mail.status == Status::Waiting;
            if !stalled && self.input.len() >= LARGEST_READ {
                return Poll::Pending;
            }
            let read = match ready!(self.poll_read(cx)) {
                // Many TLS clients close without saying so first. What they sent must still run.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => 0,
                read => read?,
            };
            if read == 0 {
                self.reading = Reading::Ended;
                self.send(Event::Departed(self.id, Departure::HungUp));
            }
        }
    }

    /// Sends the batch to the executor, if it is here and there is something to run.
    fn submit(&mut self, drained: bool) {
        let Some(batch) = &mut self.mail.batch else { return };
        if batch.has_work() && !drained {
            return;
        } else if !batch.has_work() {
            if batch.clear_finished() {
                // Nothing else points into the buffer now, so the room at its start can be had back.
                if self.input.is_empty() && self.input.try_reclaim(LARGEST_KEPT) {
                    self.input = BytesMut::new();
                }
                self.input.reserve(self.read_size.saturating_sub(self.input.len()));
            }
            batch.fill(&mut self.input, self.mail.terms.limits, &self.shared.commands);
        }
        if let Some(mut batch) = self.mail.batch.take_if(|batch| batch.has_work()) {
            batch.bytes_read = std::mem::take(&mut self.bytes_read);
            batch.spare = self.spare.take().unwrap_or_default();
            self.send(Event::Batch(self.id, batch));
        }
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let stream = Pin::new(&mut self.stream);
        let read = match self.mail.batch.as_mut().and_then(|batch| batch.requests.direct_buffer()) {
            Some(mut large) => {
                let read = ready!(poll_read_buf(stream, cx, &mut large))?;
                if read > LARGEST_READ {
                    // What arrives with a header is copied, so such values must not grow the buffer.
                    self.read_size = FIRST_READ;
                }
                read
            }
            None => {
                if self.input.len() == self.input.capacity() {
                    self.input.reserve(self.read_size.max(self.input.len() / 2));
                }
                let read = ready!(poll_read_buf(stream, cx, &mut self.input))?;
                if self.input.len() == self.input.capacity() {
                    self.read_size = (self.read_size * 2).min(LARGEST_READ);
                }
                read
            }
        };
        self.bytes_read += read;
        self.link.note_read(read);
        Poll::Ready(Ok(read))
    }

    /// Collects the mail and writes its replies. Ready when none is left.
    fn poll_output(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            let more = self.link.collect(&mut self.mail, cx.waker());
            while self.mail.status != Status::Closing(Close::Now) && ready!(self.poll_write(cx))? {}
            if !more || self.mail.status == Status::Closing(Close::Now) {
                break;
            }
        }
        if self.needs_flush {
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    /// Writes once. Returns whether there was anything to write.
    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<bool>> {
        let output = match &mut self.writing {
            Some(output) => output,
            idle => match self.mail.replies.pop_front() {
                Some(reply) => idle.insert(Output::new(reply)),
                None => return Poll::Ready(Ok(false)),
            },
        };
        let stream = Pin::new(&mut self.stream);
        let written = if output.chunk().len() == output.remaining() {
            ready!(stream.poll_write(cx, output.chunk()))
                .inspect(|written| output.advance(*written))?
        } else {
            ready!(poll_write_buf(stream, cx, output))?
        };
        if written == 0 {
            return Poll::Ready(Err(ErrorKind::WriteZero.into()));
        }
        self.link.note_written(written);
        self.needs_flush = true;
        if let Some(done) = self.writing.take_if(|output| !output.has_remaining()) {
            self.spare = Some(done.recycle()).filter(|reply| reply.capacity() <= LARGEST_KEPT);
        }
        Poll::Ready(Ok(true))
    }

    /// Writes the last replies, for as long as the other end takes them.
    async fn linger(&mut self) {
        self.input = BytesMut::new();
        loop {
            let before = self.link.written();
            let last_words = async {
                poll_fn(|cx| self.poll_output(cx)).await?;
                self.stream.shutdown().await
            };
            if tokio::time::timeout(LINGER, last_words).await.is_ok()
                || self.link.written() == before
            {
                return;
            }
        }
    }
}
