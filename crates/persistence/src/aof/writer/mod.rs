//! The handle of the thread that does all writing to an append-only folder, in the order asked.
//!
//! Positions are the caller's own numbers for the ends of what it appends.

mod worker;

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use ochre_disk::Replacement;
use ochre_system::{Job, Receiver, Sender};

use self::worker::Worker;
use super::{BaseFormat, Folder, Location};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncPolicy {
    /// After each write. What arrives during a sync shares the next one.
    Always,
    EverySecond,
    Never,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The file is whole, and the write is tried again each second.
    Write(Arc<str>),
    /// The system may have dropped what it could not sync, and would report success the next time.
    /// So nothing more is written until a rewrite with [`Continuation::Afresh`].
    Sync(Arc<str>),
}

#[derive(Clone, Debug, Default)]
pub struct Status {
    pub written: u64,
    pub synced: u64,
    pub fault: Option<Fault>,
    /// Of all the files together: now, and after the last rewrite or at the start.
    pub size: u64,
    pub base_size: u64,
    pub is_syncing: bool,
    /// How often a sync was due while the one before was still running.
    pub delayed_syncs: u64,
    /// The last rewrite that [`Writer::install`] has dealt with.
    pub installed: Option<(RewriteId, Result<(), Arc<str>>)>,
}

/// What becomes of the writes that follow a rewrite's cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Continuation {
    /// They follow the present files too, so they are safe whether the rewrite succeeds or not.
    Seamless,
    /// The present files are of another dataset. The writes count only once the new base is in.
    Afresh,
    /// None will be appended.
    Nothing,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RewriteId(u64);

/// A new base, for another thread to write.
pub struct Draft {
    location: Location,
    id: RewriteId,
}

impl Draft {
    pub fn id(&self) -> RewriteId {
        self.id
    }

    /// Has `fill` write the content, and makes it durable. A failure leaves no file.
    pub fn write(self, fill: impl FnOnce(&mut Replacement) -> io::Result<()>) -> io::Result<()> {
        let unfinished = self.location.temporary(&format!("{}.part", self.id.0));
        let mut file = Replacement::begin(self.location.system.disk(), unfinished)?;
        fill(&mut file)?;
        file.flush()?;
        file.sync()?;
        file.commit(&self.id.path(&self.location))
    }
}

impl RewriteId {
    fn path(self, location: &Location) -> std::path::PathBuf {
        location.temporary(&format!("{}.base", self.0))
    }
}

enum Message {
    Append(Bytes, u64),
    Policy(SyncPolicy),
    Cut(Continuation),
    Install(RewriteId, BaseFormat),
    Abandon(RewriteId),
    /// Write now, and then drop the sender.
    Write(Sender<()>),
    /// Write and sync now, and then drop the sender.
    Flush(Sender<()>),
    SyncEnded,
    Close,
}

/// Dropping it waits until everything has been written and synced, or has failed to be.
pub struct Writer {
    messages: Sender<Message>,
    status: Arc<Mutex<Status>>,
    job: Option<Job<()>>,
    location: Location,
    policy: SyncPolicy,
    last_rewrite: RewriteId,
}

impl Writer {
    /// Appends go nowhere until the folder has been resumed or a rewrite has begun. Each change
    /// of the status wakes the executor.
    pub fn start(folder: Folder, policy: SyncPolicy) -> io::Result<Self> {
        folder.remove_temporary_files();
        let ((messages, inbox), location) =
            (folder.location.system.channel(), folder.location.clone());
        let size = folder.size();
        let status = Arc::new(Mutex::new(Status { size, base_size: size, ..Status::default() }));
        let worker = Worker::new(folder, policy, messages.clone(), status.clone());
        let job = location.system.spawn("aof-write", move || worker.run(&inbox))?;
        let last_rewrite = RewriteId::default();
        Ok(Self { messages, status, job: Some(job), location, policy, last_rewrite })
    }

    /// The thread ends only when it is told to, or with the process.
    fn send(&self, message: Message) {
        _ = self.messages.send(message);
    }

    /// `bytes` are whole commands and transactions, and not empty.
    pub fn append(&self, bytes: Bytes, end: u64) {
        self.send(Message::Append(bytes, end));
    }

    pub fn set_policy(&mut self, policy: SyncPolicy) {
        if std::mem::replace(&mut self.policy, policy) != policy {
            self.send(Message::Policy(policy));
        }
    }

    pub fn status(&self) -> Status {
        self.status.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Disconnects once all that has been appended is in the files, or has failed to get there.
    pub fn receipt(&self) -> Receiver<()> {
        let (done, receipt) = self.location.system.channel();
        self.send(Message::Write(done));
        receipt
    }

    /// Waits until all that has been asked is done and synced, or has failed.
    pub fn flush(&self) {
        let (done, wait) = self.location.system.channel();
        self.send(Message::Flush(done));
        _ = wait.recv();
    }

    /// Makes a rewrite's cut after what has been appended. Its draft must get the dataset as it is
    /// now, and [`Self::install`] or [`Self::abandon`] must follow before the next cut.
    pub fn cut(&mut self, continuation: Continuation) -> Draft {
        self.last_rewrite.0 += 1;
        self.send(Message::Cut(continuation));
        Draft { location: self.location.clone(), id: self.last_rewrite }
    }

    /// Switches to a draft that has been written. [`Status::installed`] gives the outcome.
    pub fn install(&self, id: RewriteId, format: BaseFormat) {
        self.send(Message::Install(id, format));
    }

    /// Gives up a rewrite whose draft nobody is writing any more.
    pub fn abandon(&self, id: RewriteId) {
        self.send(Message::Abandon(id));
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.send(Message::Close);
        if let Some(job) = self.job.take() {
            job.wait();
        }
    }
}
