//! Why a step of a life cycle has failed. The texts are for the operator.

use std::io;
use std::path::{Path, PathBuf};

use crate::aof;

/// An error from outside this crate.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot load {}: {cause}", path.display())]
    Load { path: PathBuf, cause: Cause },
    #[error("a function library is invalid: {0}")]
    InvalidLibrary(Cause),
    #[error("{0}")]
    Libraries(Cause),
    #[error("cannot open {0}")]
    Open(aof::Error),
    #[error("cannot open for writing {0}")]
    Resume(aof::Error),
    #[error(transparent)]
    Listing(aof::Error),
    #[error("there is no append-only file")]
    NoFile,
    #[error("cannot create the append-only file: {0}")]
    Create(Box<Error>),
    #[error("cannot start the AOF's thread: {0}")]
    StartWriter(io::Error),
    #[error("cannot start a thread: {0}")]
    StartReader(io::Error),
    #[error(transparent)]
    StartSnapshot(io::Error),
    /// With what the writer or the last rewrite has reported.
    #[error("{0}")]
    Unwritten(String),
    #[error("its first rewrite cannot finish while a script runs")]
    MidCommand,
    #[error("dir cannot change while the append-only file is in use")]
    DirInUse,
    #[error("appendonly cannot change while the dataset is loading")]
    StillLoading,
}

impl Error {
    pub(crate) fn load(path: &Path, cause: impl Into<Cause>) -> Self {
        Self::Load { path: path.to_owned(), cause: cause.into() }
    }
}
