//! Why an append-only file cannot be used.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct Error {
    pub path: PathBuf,
    pub problem: Problem,
}

impl Error {
    pub(crate) fn new(path: &Path, problem: impl Into<Problem>) -> Self {
        Self { path: path.to_owned(), problem: problem.into() }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("another process is using this append-only file")]
    Locked,
    #[error("the folder holds append-only files, but this manifest is missing")]
    NoManifest,
    #[error("Invalid AOF manifest file format at line {line}: {reason}")]
    Manifest { line: usize, reason: &'static str },
    /// `whole` is where the last whole command or transaction ends.
    #[error("Unexpected end of file: what starts at offset {whole} is unfinished")]
    Torn { whole: u64 },
    #[error("Bad file format at offset {offset}: {reason}")]
    Damaged { offset: u64, whole: u64, reason: &'static str },
}
