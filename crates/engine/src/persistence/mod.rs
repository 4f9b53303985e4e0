//! Saving and loading, as the executor sees them.

use ochre_config::Config;

use crate::clock::Moment;
use crate::dataset::Dataset;
use crate::engine::Signal;
use crate::error::Result;
use crate::server::{Mode, Server};

#[derive(Default)]
pub(crate) struct Persistence {}

impl Persistence {
    #[inline]
    pub(crate) fn is_loading(&self) -> bool {
        false
    }

    /// Refuses writes while they cannot be kept.
    #[inline]
    pub(crate) fn check_writable(&self, _config: &Config) -> Result {
        Ok(())
    }

    /// Bytes on their way to disk, which `maxmemory` does not count.
    pub(crate) fn buffered(&self) -> usize {
        0
    }
}

/// Starts loading what is on disk.
pub(crate) fn open(_db: &mut Dataset, _server: &mut Server) -> std::result::Result<(), String> {
    Ok(())
}

/// Follows a change from the `old` settings. An error undoes the change.
pub(crate) fn reconfigure(
    _db: &mut Dataset,
    _server: &mut Server,
    _old: &Config,
) -> std::result::Result<(), String> {
    Ok(())
}

/// Runs `hz` times a second.
pub(crate) fn tick(_db: &mut Dataset, _server: &mut Server) {}

/// Runs after every turn. Returns when it next has work if nothing wakes it, or a fatal error.
pub(crate) fn run_slice(
    _db: &mut Dataset,
    _server: &mut Server,
) -> std::result::Result<Option<Moment>, String> {
    Ok(None)
}

/// Runs at the end of every turn, before replies leave.
pub(crate) fn before_replies(_db: &mut Dataset, _server: &mut Server) {}

pub(crate) fn shut_down_on(signal: Signal, _db: &mut Dataset, server: &mut Server) {
    tracing::info!(?signal, "shutting down");
    server.mode = Mode::Stopped;
}
