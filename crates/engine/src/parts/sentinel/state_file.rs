//! Where a sentinel's state is kept, and the clients that wait for it to get there. The name has
//! the port in it, since sentinels often share a `dir`, and a lock keeps two of them from ever
//! sharing an id and a vote.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use ochre_disk::{ClaimedFile, Readers};
use ochre_sentinel::{SavedState, Sentinel};
use ochre_system::{Moment, System};

use crate::client::ClientId;
use crate::parts::saver::{Outcome, Saver, Unsaved};

#[derive(Debug, thiserror::Error)]
pub enum UnusableState {
    #[error("another sentinel is using {}", .0.display())]
    Taken(PathBuf),
    #[error("a sentinel needs a dir in which it can write and lock files: {}: {}", .0.display(), .1)]
    Folder(PathBuf, io::Error),
    #[error("{}: {}; remove the file to start as a new sentinel", .0.display(), .1)]
    Damaged(PathBuf, String),
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("cannot start a thread: {0}")]
    NoThread(io::Error),
}

pub(super) struct StateFile {
    path: PathBuf,
    saver: Saver,
    /// Clients that wait for the write that is under way.
    in_this_write: BTreeSet<ClientId>,
    /// Those whose changes came too late for it.
    in_next_write: BTreeSet<ClientId>,
}

impl StateFile {
    pub(super) fn open(
        dir: &Path,
        port: u16,
        system: &System,
    ) -> Result<(Self, Option<SavedState>), UnusableState> {
        let path = dir.join(format!("sentinel-{port}.state"));
        let mut file =
            system.disk().claim(&path, Readers::Owner).map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => UnusableState::Taken(path.clone()),
                _ => UnusableState::Folder(dir.to_owned(), error),
            })?;
        let saved = read(&mut *file, &path)?;
        let saver = Saver::spawn(path.clone(), file, "this sentinel cannot vote", system)
            .map_err(UnusableState::NoThread)?;
        let (in_this_write, in_next_write) = Default::default();
        Ok((Self { path, saver, in_this_write, in_next_write }, saved))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn has_failed(&self) -> bool {
        self.saver.failure().is_some()
    }

    /// A client that waits does not have to sit out the pause after a failure.
    pub(super) fn start_saving(&mut self, machine: &mut Sentinel, now: Moment) {
        let is_awaited = !self.in_next_write.is_empty() && !self.saver.is_writing();
        if is_awaited || self.saver.is_rested(now) {
            self.send(machine);
        }
    }

    fn send(&mut self, machine: &mut Sentinel) {
        if let Some(text) = machine.unsaved_state() {
            self.saver.start(text);
            self.in_this_write.append(&mut self.in_next_write);
        }
    }

    /// Returns whether `client` has to wait for the present state to be written. If so,
    /// [`Self::poll`] returns it when that has ended, well or badly.
    pub(super) fn enlist(&mut self, client: ClientId, machine: &mut Sentinel, now: Moment) -> bool {
        if machine.has_changed() {
            // CLIENT UNBLOCK may have ended an earlier wait.
            self.in_this_write.remove(&client);
            self.in_next_write.insert(client);
            self.start_saving(machine, now);
        } else if self.saver.is_writing() {
            self.in_this_write.insert(client);
        }
        self.saver.is_writing()
    }

    /// Returns the clients whose wait is over.
    pub(super) fn poll(&mut self, machine: &mut Sentinel, now: Moment) -> BTreeSet<ClientId> {
        let Some(outcome) = self.saver.poll(now) else { return BTreeSet::new() };
        report(outcome, machine);
        std::mem::take(&mut self.in_this_write)
    }

    /// Waits for the disk, at the start and at the end.
    pub(super) fn save_now(&mut self, machine: &mut Sentinel) -> Result<(), Unsaved> {
        self.saver.wait().into_iter().for_each(|outcome| report(outcome, machine));
        self.send(machine);
        self.saver.wait().into_iter().for_each(|outcome| report(outcome, machine));
        self.saver.check()
    }
}

fn report(outcome: Outcome, machine: &mut Sentinel) {
    match outcome {
        Outcome::Saved => machine.saved(),
        Outcome::Failed => machine.save_failed(),
    }
}

fn read(file: &mut dyn ClaimedFile, path: &Path) -> Result<Option<SavedState>, UnusableState> {
    let damaged = |reason: String| UnusableState::Damaged(path.to_owned(), reason);
    match file.open().and_then(ochre_config::read_text) {
        Ok(text) => SavedState::parse(&text).map(Some).map_err(|error| damaged(error.to_string())),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) if error.kind() == ErrorKind::InvalidData => Err(damaged(error.to_string())),
        Err(error) => Err(UnusableState::Unreadable(path.to_owned(), error)),
    }
}
