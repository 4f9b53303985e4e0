//! The writer's thread. All that has arrived since its last write goes into the next, so the
//! busier the server is, the more commands share a system call, a sync and a wake-up.

use std::io;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use ochre_system::{Moment, Receiver, Sender, System};

use super::{Continuation, Fault, Message, RewriteId, Status, SyncPolicy};
use crate::aof::folder::Listing;
use crate::aof::{BaseFormat, Folder};

/// Between syncs in the background, and between attempts at a write that has failed.
const INTERVAL: Duration = Duration::from_secs(1);
/// Bounds how long a steady stream of messages can put a write off.
const MESSAGES_PER_WRITE: usize = 1024;
const FAST_SYNC: Duration = Duration::from_millis(1);

struct BackgroundSync {
    outcome: Receiver<io::Result<()>>,
    position: u64,
    is_late: bool,
}

pub(super) struct Worker {
    folder: Folder,
    policy: SyncPolicy,
    unwritten: Vec<Bytes>,
    received: u64,
    retry_at: Moment,
    sync_at: Moment,
    last_sync_took: Duration,
    background: Option<BackgroundSync>,
    /// How the running rewrite's cut went.
    cut: Option<io::Result<Listing>>,
    status: Status,
    published: Arc<Mutex<Status>>,
    own_inbox: Sender<Message>,
    system: System,
}

impl Worker {
    pub(super) fn new(
        folder: Folder,
        policy: SyncPolicy,
        own_inbox: Sender<Message>,
        published: Arc<Mutex<Status>>,
    ) -> Self {
        let system = folder.location.system.clone();
        let (now, status) =
            (system.now(), Status { base_size: folder.size(), ..Status::default() });
        Self {
            folder,
            policy,
            unwritten: Vec::new(),
            received: 0,
            retry_at: now,
            sync_at: now,
            last_sync_took: Duration::ZERO,
            background: None,
            cut: None,
            status,
            published,
            own_inbox,
            system,
        }
    }

    pub(super) fn run(mut self, inbox: &Receiver<Message>) {
        loop {
            let patience = self.next_deadline().map(|due| due - self.system.now());
            let first = inbox.recv_within(patience).ok();
            if self.take(first.into_iter().chain(inbox.try_iter())).is_break() {
                return;
            }
            if let Some(pause) = self.time_to_gather() {
                self.system.sleep(pause);
                if self.take(inbox.try_iter()).is_break() {
                    return;
                }
            }
            self.do_due_work();
            self.publish();
        }
    }

    /// Breaks once it has closed.
    fn take(&mut self, messages: impl Iterator<Item = Message>) -> ControlFlow<()> {
        for message in messages.take(MESSAGES_PER_WRITE) {
            match message {
                Message::Append(bytes, end) => {
                    self.unwritten.push(bytes);
                    self.received = end;
                }
                Message::Policy(policy) => self.policy = policy,
                Message::Cut(continuation) => self.cut = Some(self.make_cut(continuation)),
                Message::Install(id, format) => self.install(id, format),
                Message::Abandon(id) => self.abandon(id),
                Message::Write(_done) => self.write(),
                Message::Flush(_done) => {
                    self.flush();
                    self.publish();
                }
                Message::SyncEnded => self.end_background_sync(),
                Message::Close => {
                    self.flush();
                    return ControlFlow::Break(());
                }
            }
        }
        ControlFlow::Continue(())
    }

    /// On a fast disk a sync is mostly CPU time, and syncs back to back take a core from the clients.
    /// So while appends queue up, more are let in first. A lone client never waits for that, and on
    /// a slow disk the wait would cost more than it saves.
    fn time_to_gather(&self) -> Option<Duration> {
        let is_crowded = self.policy == SyncPolicy::Always && self.unwritten.len() > 1;
        (is_crowded && self.last_sync_took < FAST_SYNC).then(|| self.last_sync_took / 2)
    }

    fn is_unsynced(&self) -> bool {
        self.status.synced < self.status.written && self.folder.current.is_some()
    }

    fn next_deadline(&self) -> Option<Moment> {
        let syncs = self.policy == SyncPolicy::EverySecond && self.background.is_none();
        let sync = (syncs && self.is_unsynced()).then_some(self.sync_at);
        sync.into_iter().chain((!self.unwritten.is_empty()).then_some(self.retry_at)).min()
    }

    fn do_due_work(&mut self) {
        let now = self.system.now();
        if now >= self.retry_at {
            self.write();
        }
        match self.policy {
            SyncPolicy::Always => self.sync(),
            SyncPolicy::EverySecond if now >= self.sync_at => self.begin_background_sync(now),
            SyncPolicy::EverySecond | SyncPolicy::Never => {}
        }
    }

    fn publish(&mut self) {
        (self.status.size, self.status.is_syncing) =
            (self.folder.size(), self.background.is_some());
        self.published.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&self.status);
        self.system.wake_executor();
    }

    fn flush(&mut self) {
        self.write();
        self.sync();
    }

    fn write(&mut self) {
        let Some(file) = &mut self.folder.current else { return self.unwritten.clear() };
        match file.append(&self.unwritten) {
            Ok(()) => {
                self.unwritten.clear();
                self.status.written = self.received;
                self.status.fault.take_if(|fault| matches!(fault, Fault::Write(_)));
            }
            Err(error) if matches!(self.cut, Some(Ok(Listing::Unlisted))) => self.spoil_cut(error),
            Err(error) => {
                self.status.fault = Some(Fault::Write(error.to_string().into()));
                self.retry_at = self.system.now() + INTERVAL;
            }
        }
    }

    fn sync(&mut self) {
        self.end_background_sync();
        if let Some(file) = self.folder.current.as_ref().filter(|_| self.is_unsynced()) {
            let began = self.system.now();
            let outcome = file.syncer()();
            self.last_sync_took = self.system.now() - began;
            self.note_sync(outcome, self.status.written);
        }
    }

    fn begin_background_sync(&mut self, now: Moment) {
        if let Some(running) = &mut self.background {
            self.status.delayed_syncs += u64::from(!std::mem::replace(&mut running.is_late, true));
        } else if let Some(file) = self.folder.current.as_ref().filter(|_| self.is_unsynced()) {
            let (sync, inbox, position) =
                (file.syncer(), self.own_inbox.clone(), self.status.written);
            let (report, outcome) = self.system.channel();
            // Its end is news to this job alone, so it is not one that wakes the executor.
            let spawned = self.system.start(
                "aof-sync",
                Box::new(move || {
                    _ = report.send(sync());
                    _ = inbox.send(Message::SyncEnded);
                }),
            );
            self.sync_at = now + INTERVAL;
            match spawned {
                Ok(()) => {
                    self.background = Some(BackgroundSync { outcome, position, is_late: false })
                }
                Err(_) => self.sync(),
            }
        }
    }

    fn end_background_sync(&mut self) {
        if let Some(BackgroundSync { outcome, position, .. }) = self.background.take() {
            self.note_sync(outcome.recv().expect("the sync has panicked"), position);
        }
    }

    fn note_sync(&mut self, outcome: io::Result<()>, position: u64) {
        match outcome {
            Ok(()) => self.status.synced = position,
            Err(error) => {
                self.status.fault = Some(Fault::Sync(error.to_string().into()));
                self.spoil_cut(error);
            }
        }
    }

    /// Lets go of the increment, and so fails a rewrite that counts on it.
    fn spoil_cut(&mut self, error: io::Error) {
        self.folder.current = None;
        self.unwritten.clear();
        self.cut = self.cut.take().map(|_| Err(error));
    }

    fn make_cut(&mut self, continuation: Continuation) -> io::Result<Listing> {
        self.flush();
        if continuation == Continuation::Seamless {
            if let Some(Fault::Write(why) | Fault::Sync(why)) = &self.status.fault {
                return Err(io::Error::other(why.to_string()));
            }
            return self.folder.begin_increment().map(|()| Listing::Listed);
        }
        self.folder.current = None;
        self.unwritten.clear();
        match continuation {
            Continuation::Afresh => {
                self.folder.begin_unlisted_increment().map(|()| Listing::Unlisted)
            }
            _ => Ok(Listing::Absent),
        }
    }

    fn install(&mut self, id: RewriteId, format: BaseFormat) {
        let is_afresh = matches!(self.cut, Some(Ok(Listing::Unlisted)));
        if is_afresh {
            self.flush();
        }
        let outcome = match self.cut.take() {
            Some(Ok(listing)) => {
                self.cut = Some(Ok(listing));
                self.folder.install(&id.path(&self.folder.location), format, listing)
            }
            Some(Err(error)) => Err(error),
            None => Err(io::Error::other("the rewrite was abandoned")),
        };
        if outcome.is_ok() {
            (self.cut, self.status.base_size) = (None, self.folder.size());
            self.status.fault.take_if(|_| is_afresh);
        } else {
            self.abandon(id);
        }
        self.status.installed = Some((id, outcome.map_err(|error| error.to_string().into())));
    }

    fn abandon(&mut self, id: RewriteId) {
        self.end_background_sync();
        if let Some(Ok(Listing::Unlisted)) = self.cut.take() {
            self.folder.current = None;
        }
        self.folder.remove(&self.folder.location.temporary("incr"));
        self.folder.remove(&id.path(&self.folder.location));
    }
}
