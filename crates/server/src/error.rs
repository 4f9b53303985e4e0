//! Why the process cannot start, or go on.

use std::io;
use std::path::PathBuf;

/// The error of whichever part has failed. It is shown to the operator, and the process ends.
pub(crate) type Fatal = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error("cannot enter {}: {}", .0.display(), .1)]
    Folder(PathBuf, io::Error),
    #[error("cannot open the log file {}: {}", .0.display(), .1)]
    LogFile(PathBuf, io::Error),
    #[error(transparent)]
    Logger(#[from] tracing_subscriber::util::TryInitError),
    #[error("cannot handle signals: {0}")]
    Signals(io::Error),
    #[error("cannot start threads: {0}")]
    Threads(io::Error),
}
