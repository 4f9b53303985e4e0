//! `nodes.conf`: locked against a second server, and replaced as a whole, off the executor.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use ochre_cluster::{Cluster, Damaged, Revision, SavedState};
use ochre_config::{Config, Lookalike};
use ochre_disk::Readers;
use ochre_system::{Moment, System};

use crate::parts::saver::{Outcome, Saver, Unsaved};

#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {problem}", path.display())]
pub struct UnusableFile {
    path: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error("it is already used by a different cluster node")]
    Taken,
    #[error("{0}; correct the file, or remove it to start as a new node")]
    Damaged(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub(crate) struct NodesFile {
    saver: Saver,
    /// What the saver was given last.
    revision: Revision,
}

impl NodesFile {
    pub(crate) fn open(
        config: &Config,
        system: &System,
    ) -> Result<(Self, Option<SavedState>), UnusableFile> {
        let path = config.dir.join(&config.cluster_config_file);
        let unusable = |problem| UnusableFile { path: path.clone(), problem };
        // Redis locks the file itself too, so either server keeps the other out.
        let mut file =
            system.disk().claim(&path, Readers::Everyone).map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => unusable(Problem::Taken),
                _ => unusable(error.into()),
            })?;
        let text =
            file.open().and_then(ochre_config::read_text).map_err(|error| match error.kind() {
                ErrorKind::InvalidData => unusable(Problem::Damaged(error.to_string())),
                _ => unusable(error.into()),
            })?;
        let saved = SavedState::parse(&text, config.tls_cluster);
        let saved = saved.map_err(|error| unusable(Problem::Damaged(explain(&error, &text))))?;
        let saver =
            Saver::spawn(path.clone(), file, "this node can neither vote nor change", system);
        let saver = saver.map_err(|error| unusable(error.into()))?;
        Ok((Self { saver, revision: Revision::default() }, saved))
    }

    pub(crate) fn failure(&self) -> Option<&str> {
        self.saver.failure()
    }

    pub(crate) fn start_saving(&mut self, machine: &Cluster, now: Moment) {
        if self.saver.is_rested(now) {
            self.send(machine);
        }
    }

    fn send(&mut self, machine: &Cluster) {
        if let Some((revision, text)) = machine.unsaved() {
            self.revision = revision;
            self.saver.start(text);
        }
    }

    /// Returns whether a write has ended.
    #[inline]
    pub(crate) fn poll(&mut self, machine: &mut Cluster, now: Moment) -> bool {
        let outcome = self.saver.poll(now);
        if outcome == Some(Outcome::Saved) {
            machine.saved(self.revision);
        }
        outcome.is_some()
    }

    pub(crate) fn save_now(&mut self, machine: &mut Cluster) -> Result<(), Unsaved> {
        self.wait(machine);
        self.send(machine);
        self.wait(machine);
        self.saver.check()
    }

    fn wait(&mut self, machine: &mut Cluster) {
        if self.saver.wait() == Some(Outcome::Saved) {
            machine.saved(self.revision);
        }
    }
}

fn explain(damage: &Damaged, text: &[u8]) -> String {
    if let Damaged::Line { line, .. } = damage
        && let Some(found) =
            text.split(|byte| *byte == b'\n').nth(line - 1).and_then(Lookalike::find)
    {
        return format!("line {line} has {}", found.description());
    }
    damage.to_string()
}
