//! The one path from the executor to a connection. Replies and pushes travel on it in order.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicI64, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use ochre_protocol::{Limits, Reply};

use super::Batch;

/// Replies that wait for a slow connection are joined into buffers of about this size.
const JOIN_UP_TO: usize = 64 * 1024;

/// What a connection may send.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub limits: Limits,
    /// The most input that may wait.
    pub max_buffered: usize,
}

impl Default for Terms {
    /// Nothing, until the executor has admitted the client.
    fn default() -> Self {
        Self { limits: Limits { max_bulk: 0, authenticated: false }, max_buffered: usize::MAX }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Close {
    AfterReplies,
    Now,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    #[default]
    Open,
    /// The client has sent nothing for a while, so its buffers are better freed.
    Idle,
    /// The executor keeps the batch for now. Read on, to see whether the other end closes.
    Waiting,
    Closing(Close),
}

/// What the executor has sent to a connection.
#[derive(Default)]
pub struct Mail {
    pub replies: VecDeque<Reply>,
    /// The connection's batch, returned. If it still has work, the executor has stopped because too
    /// much output waits: send it again once that is written.
    pub batch: Option<Box<Batch>>,
    pub terms: Terms,
    pub status: Status,
}

#[derive(Default)]
struct Mailbox {
    mail: Mail,
    waker: Option<Waker>,
}

#[derive(Default)]
pub struct Link {
    mailbox: Mutex<Mailbox>,
    written: AtomicU64,
    read: AtomicU64,
    /// How much the gate has added to replies since the client counted them.
    growth: AtomicI64,
    buffered: AtomicUsize,
    capacity: AtomicUsize,
    descriptor: AtomicI32,
    is_flooded: AtomicBool,
}

impl Link {
    fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        self.mailbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds what has arrived to `mail`, and has `waker` woken when there is more. Replies are handed
    /// over only if `mail` has none; returns whether any were left for that reason.
    pub fn collect(&self, mail: &mut Mail, waker: &Waker) -> bool {
        let mut mailbox = self.mailbox();
        match &mut mailbox.waker {
            Some(stored) => stored.clone_from(waker),
            none => *none = Some(waker.clone()),
        }
        let sent = &mut mailbox.mail;
        if mail.replies.is_empty() {
            std::mem::swap(&mut mail.replies, &mut sent.replies);
        }
        if sent.batch.is_some() {
            mail.batch = sent.batch.take();
        }
        (mail.terms, mail.status) = (sent.terms, sent.status);
        !sent.replies.is_empty()
    }

    /// Only the connection may call this.
    pub fn note_written(&self, bytes: usize) {
        self.written.store(self.written() + bytes as u64, Ordering::Relaxed);
    }

    /// Only the connection may call this.
    pub fn note_read(&self, bytes: usize) {
        self.read.store(self.read() + bytes as u64, Ordering::Relaxed);
    }

    /// Counts what has not become a command, too.
    pub(crate) fn read(&self) -> u64 {
        self.read.load(Ordering::Relaxed)
    }

    /// Reports the input that the connection holds, and the size of its buffers.
    pub fn note_input(&self, buffered: usize, capacity: usize) {
        self.buffered.store(buffered, Ordering::Relaxed);
        self.capacity.store(capacity, Ordering::Relaxed);
    }

    /// Reports that the input just noted is more than the terms allow.
    pub fn note_flood(&self) {
        self.is_flooded.store(true, Ordering::Relaxed);
    }

    /// The size of that input.
    pub(super) fn flood(&self) -> Option<usize> {
        self.is_flooded.load(Ordering::Relaxed).then(|| self.input().0)
    }

    /// The socket's descriptor changes when the connection moves between threads.
    pub fn note_descriptor(&self, descriptor: i32) {
        self.descriptor.store(descriptor, Ordering::Relaxed);
    }

    pub(crate) fn descriptor(&self) -> i32 {
        self.descriptor.load(Ordering::Relaxed)
    }

    pub fn written(&self) -> u64 {
        self.written.load(Ordering::Relaxed)
    }

    pub(super) fn note_revised(&self, old_len: usize, new_len: usize) {
        self.growth.fetch_add(new_len as i64 - old_len as i64, Ordering::Relaxed);
    }

    /// How much has yet to be written, if the client has handed over `bytes` in all.
    #[inline]
    pub(super) fn unwritten(&self, bytes: u64) -> u64 {
        bytes.saturating_add_signed(self.growth.load(Ordering::Relaxed)) - self.written()
    }

    /// Bytes of input that wait, and the size of the buffers that hold them.
    pub(crate) fn input(&self) -> (usize, usize) {
        (self.buffered.load(Ordering::Relaxed), self.capacity.load(Ordering::Relaxed))
    }

    pub(super) fn send(
        &self,
        reply: Option<Reply>,
        batch: Option<Box<Batch>>,
        terms: Terms,
        status: Status,
    ) {
        let mut mailbox = self.mailbox();
        let mail = &mut mailbox.mail;
        match (reply, mail.replies.back_mut()) {
            (Some(reply), Some(last)) if last.len() + reply.len() <= JOIN_UP_TO => {
                last.append(&reply)
            }
            (Some(reply), _) => mail.replies.push_back(reply),
            (None, _) => {}
        }
        if batch.is_some() {
            mail.batch = batch;
        }
        (mail.terms, mail.status) = (terms, status);
        if let Some(waker) = &mailbox.waker {
            waker.wake_by_ref();
        }
    }
}
