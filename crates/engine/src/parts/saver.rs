//! Writes the state of a cluster node or of a sentinel in a job, one version at a time.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use ochre_disk::ClaimedFile;
use ochre_system::{Moment, Receiver, Sender, System};

const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Saved,
    Failed,
}

/// With what the last write has reported.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unsaved(pub(crate) String);

pub(crate) struct Saver {
    path: PathBuf,
    /// What the server cannot do while writes fail, for the log.
    handicap: &'static str,
    texts: Sender<String>,
    outcomes: Receiver<io::Result<()>>,
    is_writing: bool,
    failure: Option<String>,
    retry_at: Moment,
}

impl Saver {
    /// The end of each write wakes the executor.
    pub(crate) fn spawn(
        path: PathBuf,
        mut file: Box<dyn ClaimedFile>,
        handicap: &'static str,
        system: &System,
    ) -> io::Result<Self> {
        let ((texts, to_write), (written, outcomes)) =
            (system.channel::<String>(), system.channel());
        let waker = system.clone();
        system.spawn("ochre-state", move || {
            for text in to_write.iter() {
                _ = written.send(file.replace(text.as_bytes()));
                waker.wake_executor();
            }
        })?;
        let retry_at = Moment::default();
        Ok(Self { path, handicap, texts, outcomes, is_writing: false, failure: None, retry_at })
    }

    /// Why the last write failed, if it did.
    pub(crate) fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub(crate) fn check(&self) -> Result<(), Unsaved> {
        self.failure.clone().map_or(Ok(()), |failure| Err(Unsaved(failure)))
    }

    pub(crate) fn is_writing(&self) -> bool {
        self.is_writing
    }

    /// Whether no write is under way, and none has failed a moment ago.
    pub(crate) fn is_rested(&self, now: Moment) -> bool {
        !self.is_writing && now >= self.retry_at
    }

    pub(crate) fn start(&mut self, text: String) {
        debug_assert!(!self.is_writing);
        self.is_writing = self.texts.send(text).is_ok();
    }

    /// The outcome of the write that was under way, if that has ended.
    #[inline]
    pub(crate) fn poll(&mut self, now: Moment) -> Option<Outcome> {
        let result = self.is_writing.then(|| self.outcomes.try_recv().ok())??;
        self.retry_at = if result.is_ok() { now } else { now + RETRY };
        let before = self.failure.take();
        let outcome = self.conclude(result);
        if let Some(new) = self.failure().filter(|_| self.failure != before) {
            tracing::error!("{new}; until that works, {}", self.handicap);
        }
        Some(outcome)
    }

    /// Waits for the write that is under way, if one is. The caller reports a failure.
    pub(crate) fn wait(&mut self) -> Option<Outcome> {
        let result = self.is_writing.then(|| self.outcomes.recv())??;
        Some(self.conclude(result))
    }

    fn conclude(&mut self, result: io::Result<()>) -> Outcome {
        self.is_writing = false;
        self.failure =
            result.err().map(|error| format!("cannot write {}: {error}", self.path.display()));
        if self.failure.is_none() { Outcome::Saved } else { Outcome::Failed }
    }
}
