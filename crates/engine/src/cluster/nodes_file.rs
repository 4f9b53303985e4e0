//! `nodes.conf`: locked against a second server, and replaced as a whole on a thread of its own.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::task::Waker;
use std::time::Duration;

use ochre_cluster::{Cluster, Revision, SavedState};
use ochre_config::Config;
use ochre_persistence::disk::{OsDisk, Replacement};

use crate::clock::Moment;

const RETRY: Duration = Duration::from_secs(1);

pub(super) struct NodesFile {
    path: PathBuf,
    texts: Sender<String>,
    outcomes: Receiver<io::Result<()>>,
    /// What the thread is writing.
    writing: Option<Revision>,
    /// Of the last attempt.
    failure: Option<String>,
    retry_at: Moment,
}

impl NodesFile {
    /// The error is for the operator.
    pub(super) fn open(
        config: &Config,
        waker: Waker,
    ) -> Result<(Self, Option<SavedState>), String> {
        let path = config.dir.join(&config.cluster_config_file);
        let unusable = |reason: String| format!("cannot use {}: {reason}", path.display());
        let (mut file, mut text) =
            (lock(&path).map_err(|error| unusable(error.to_string()))?, Vec::new());
        file.read_to_end(&mut text).map_err(|error| unusable(error.to_string()))?;
        let saved = SavedState::parse(&text, config.tls_cluster);
        let saved = saved.map_err(|error| {
            unusable(format!("{error}; correct it, or remove it to start as a new node"))
        })?;

        let ((texts, to_write), (written, outcomes)) = (mpsc::channel::<String>(), mpsc::channel());
        let mut writer = Writer { path: path.clone(), locks: vec![file] };
        let thread = std::thread::Builder::new().name("ochre-nodes".into()).spawn(move || {
            for text in to_write {
                _ = written.send(writer.replace(&text));
                waker.wake_by_ref();
            }
        });
        thread.map_err(|error| unusable(error.to_string()))?;
        let retry_at = Moment::default();
        Ok((Self { path, texts, outcomes, writing: None, failure: None, retry_at }, saved))
    }

    pub(super) fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub(super) fn start_saving(&mut self, machine: &Cluster, now: Moment) {
        if self.writing.is_none() && now >= self.retry_at {
            self.send(machine);
        }
    }

    fn send(&mut self, machine: &Cluster) {
        if let Some((revision, text)) = machine.unsaved() {
            self.writing = self.texts.send(text).ok().map(|()| revision);
        }
    }

    /// Returns whether a write has ended.
    #[inline]
    pub(super) fn poll(&mut self, machine: &mut Cluster, now: Moment) -> bool {
        let Some(outcome) = self.writing.and_then(|_| self.outcomes.try_recv().ok()) else {
            return false;
        };
        if outcome.is_err() {
            self.retry_at = now + RETRY;
        }
        self.conclude(outcome, machine);
        true
    }

    pub(super) fn save_now(&mut self, machine: &mut Cluster) -> Result<(), String> {
        self.wait(machine);
        self.send(machine);
        self.wait(machine);
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn wait(&mut self, machine: &mut Cluster) {
        if let Some(outcome) = self.writing.and_then(|_| self.outcomes.recv().ok()) {
            self.conclude(outcome, machine);
        }
    }

    fn conclude(&mut self, outcome: io::Result<()>, machine: &mut Cluster) {
        let failure =
            outcome.err().map(|error| format!("cannot write {}: {error}", self.path.display()));
        match (&failure, self.writing.take()) {
            (None, Some(revision)) => machine.saved(revision),
            (Some(new), _) if failure != self.failure => {
                tracing::error!("{new}; until that works, this node can neither vote nor change");
            }
            _ => {}
        }
        self.failure = failure;
    }
}

/// Locks the file itself, as Redis does, so that either server keeps the other out.
fn lock(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new().read(true).append(true).create(true).open(path)?;
    let in_use = || io::Error::other("it is already used by a different cluster node");
    match file.try_lock() {
        // Its owner has replaced it since it was opened.
        Ok(()) if file.metadata()?.nlink() == 0 => return Err(in_use()),
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Err(in_use()),
        Err(TryLockError::Error(error)) => {
            tracing::warn!(%error, "Cannot lock {}; see that no other node uses it", path.display())
        }
    }
    Ok(file)
}

struct Writer {
    path: PathBuf,
    /// A new version is locked before it gets the name, and the old one until it has lost it.
    locks: Vec<File>,
}

impl Writer {
    fn replace(&mut self, text: &str) -> io::Result<()> {
        let temporary = self.path.with_added_extension("new");
        let mut file = Replacement::begin(Arc::new(OsDisk), temporary.clone())?;
        file.write_all(text.as_bytes())?;
        let lock = File::open(&temporary)?;
        // A file system without locks has been reported at the start.
        _ = lock.try_lock();
        let outcome = file.commit(&self.path);
        self.locks.push(lock);
        let named = std::fs::metadata(&self.path)?.ino();
        self.locks.retain(|file| file.metadata().is_ok_and(|file| file.ino() == named));
        outcome
    }
}
