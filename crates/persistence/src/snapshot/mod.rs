//! Carries an exact cut of a changing keyspace to another thread, which makes of it what it likes:
//! an RDB file, the base of an AOF, a replica's full sync.
//!
//! The executor calls [`Job::step`] between commands. That moves the cursor for a fraction of a
//! millisecond and copies what it finds into batches. The cursor waits while a few batches are under
//! way, so it goes no faster than the sink. Old values that writes displace cannot wait; they go out
//! at once, and [`Job::backlog`] tells the executor when to hold writers back.

mod batch;
mod feed;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ochre_storage::memory::{self, Aside};
use ochre_storage::table::Table;
use ochre_storage::{Entry, Keyspace, Progress, UnixMillis};
use ochre_system::{Receiver, Sender, System};

use self::batch::{Batch, Load};
pub use self::feed::Feed;

const SLICE: Duration = Duration::from_micros(200);
const KEYS_PER_ADVANCE: usize = 64;
/// The cursor waits while this many bytes are on their way to the sink.
const WINDOW: usize = 2 << 20;
const SPARE_BATCHES: usize = 8;

pub enum Step<T> {
    /// There is more to do at once.
    Ready,
    /// Until it wakes the executor, only writes to the keyspace give it work.
    Waiting,
    /// The other thread has ended, and the keyspace is free for another snapshot.
    Done(io::Result<T>),
}

enum Message {
    Batch(Batch),
    End,
}

/// A snapshot in progress. It must be stepped until it is done, even after [`Job::cancel`].
pub struct Job<T> {
    /// `None` once the cut is whole or unwanted.
    feed: Option<Sender<Message>>,
    spent: Receiver<Batch>,
    /// `None` once it has given its outcome.
    consumer: Option<ochre_system::Job<io::Result<T>>>,
    outcome: Option<io::Result<T>>,
    cancelled: Arc<AtomicBool>,
    open: Batch,
    spare: Vec<Batch>,
    sent: Load,
    written: Load,
    keys_total: usize,
    system: System,
}

impl<T: Send + 'static> Job<T> {
    /// Makes the cut, and runs `consume` on a new thread. The keyspace must have no other snapshot.
    pub fn start(
        keyspace: &mut Keyspace,
        system: &System,
        consume: impl FnOnce(&mut Feed) -> io::Result<T> + Send + 'static,
    ) -> io::Result<Self> {
        let (sender, messages) = system.channel();
        let (spent_sender, spent) = system.channel();
        let cancelled = Arc::<AtomicBool>::default();
        let mut feed =
            Feed::new(keyspace, messages, spent_sender, cancelled.clone(), system.clone());
        let consumer =
            system.spawn("snapshot", move || memory::uncounted(|| consume(&mut feed)))?;
        keyspace.begin_snapshot();
        Ok(Self {
            feed: Some(sender),
            spent,
            consumer: Some(consumer),
            outcome: None,
            cancelled,
            open: Batch::default(),
            spare: Vec::new(),
            sent: Load::default(),
            written: Load::default(),
            keys_total: keyspace.databases().map(|db| keyspace.table(db).len()).sum(),
            system: system.clone(),
        })
    }

    /// Does a slice of work. Tables that were flushed since the cut go to `free` when the cursor is
    /// through them, with what has been set aside for them.
    pub fn step(
        &mut self,
        keyspace: &mut Keyspace,
        now: UnixMillis,
        mut free: impl FnMut(Table<Entry>, Aside),
    ) -> Step<T> {
        self.collect_reports(keyspace);
        for (db, entry) in keyspace.take_saved() {
            self.open.push_displaced(db, entry);
            self.send_if_full(now);
        }
        let started = self.system.now();
        while keyspace.is_snapshotting() {
            if self.backlog() >= WINDOW {
                return Step::Waiting;
            }
            let open = &mut self.open;
            match keyspace.advance_snapshot(KEYS_PER_ADVANCE, |db, entry| open.push(db, entry)) {
                Progress::Released(table, aside) => free(table, aside),
                Progress::Running | Progress::Finished => self.send_if_full(now),
            }
            if self.system.now() - started >= SLICE {
                return Step::Ready;
            }
        }
        self.send(now);
        if let Some(feed) = self.feed.take() {
            // If the other thread has ended, its outcome says why.
            _ = feed.send(Message::End);
        }
        self.outcome.take().map_or(Step::Waiting, Step::Done)
    }

    /// Makes the feed fail at its next key. A consumer that has had every key may still succeed.
    pub fn cancel(&mut self, keyspace: &mut Keyspace) {
        self.cancelled.store(true, Ordering::Relaxed);
        self.feed = None;
        keyspace.abandon_snapshot();
    }

    /// Cancels, and waits until the other thread has ended and so can touch no file.
    pub fn cancel_and_wait(&mut self, keyspace: &mut Keyspace) {
        self.cancel(keyspace);
        if let Some(consumer) = self.consumer.take() {
            self.outcome = Some(consumer.wait());
        }
    }

    /// About how many bytes wait for the sink.
    pub fn backlog(&self) -> usize {
        if self.feed.is_some() { self.sent.weight - self.written.weight } else { 0 }
    }

    /// At most about this many bytes will be freed when the sink has caught up.
    pub fn retained(&self) -> usize {
        let displaced = self.sent.displaced - self.written.displaced + self.open.load.displaced;
        self.backlog() + self.open.load.weight + displaced
    }

    /// How many keys the other thread has had, and how many the cut has.
    pub fn keys(&self) -> (usize, usize) {
        (self.written.keys, self.keys_total)
    }

    fn collect_reports(&mut self, keyspace: &mut Keyspace) {
        for mut batch in self.spent.try_iter() {
            self.written += std::mem::take(&mut batch.load);
            if self.spare.len() < SPARE_BATCHES {
                self.spare.push(batch);
            }
        }
        if let Some(outcome) = self.consumer.as_ref().and_then(ochre_system::Job::try_finish) {
            (self.outcome, self.consumer) = (Some(outcome), None);
            self.cancel(keyspace);
        }
    }

    fn send_if_full(&mut self, now: UnixMillis) {
        if self.open.is_full() {
            self.send(now);
        }
    }

    fn send(&mut self, now: UnixMillis) {
        let Some(feed) = &self.feed else { return };
        let mut batch = std::mem::replace(&mut self.open, self.spare.pop().unwrap_or_default());
        batch.sent_at = now;
        self.sent += batch.load;
        // If the other thread has ended, its outcome says why.
        _ = feed.send(Message::Batch(batch));
    }
}
