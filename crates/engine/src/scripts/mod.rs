//! The scripts and function libraries that the server holds. `run` runs one, and `busy` is how
//! other clients see one that takes too long.

mod busy;
mod run;

use std::time::Duration;

use ochre_config::Config;
use ochre_scripting::{Libraries, LoadError, LoadLimits, MemoryLimit, OnConflict, ScriptCache};

use self::busy::BusyScript;
pub(crate) use self::run::{Invocation, Writes, command_flags, key_count};
use crate::error::Error;

/// Nothing can be served while a library's body runs, not even a kill.
const LIBRARY_LOAD_TIME: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Script,
    Function,
}

/// What becomes of the present libraries when others are restored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Restore {
    /// They stay, and a name that is taken is an error.
    Append,
    /// Those of the same names go.
    Replace,
    /// They all go.
    Flush,
}

/// Where a library comes from.
#[derive(Clone, Copy)]
pub(crate) enum Provenance {
    Client(MemoryLimit),
    /// A snapshot or a log. It was accepted once, so neither a slow machine nor a lower limit may
    /// keep the server from starting.
    Saved,
}

impl Provenance {
    pub(crate) fn limits(self) -> LoadLimits {
        match self {
            Self::Client(memory) => LoadLimits { memory, time: Some(LIBRARY_LOAD_TIME) },
            Self::Saved => LoadLimits { memory: MemoryLimit(0), time: None },
        }
    }
}

#[derive(Default)]
pub(crate) struct Scripts {
    pub(crate) cache: ScriptCache,
    pub(crate) libraries: Libraries,
    /// Scripts that left the cache to make way for others.
    pub(crate) evicted: u64,
    /// Set by DEBUG, to let scripts call most of the commands that are marked `NOSCRIPT`.
    pub(crate) ignore_noscript: bool,
    is_running: bool,
    busy: Option<BusyScript>,
}

impl Scripts {
    /// Loads every one of `sources`, or else changes nothing.
    pub(crate) fn restore_libraries(
        &mut self,
        sources: impl IntoIterator<Item = impl AsRef<[u8]>>,
        policy: Restore,
        provenance: Provenance,
    ) -> Result<(), String> {
        let limits = provenance.limits();
        let outcome = match policy {
            _ if self.is_running => return Err("Libraries cannot be loaded by a script".into()),
            Restore::Append => self.libraries.restore(sources, OnConflict::Refuse, limits),
            Restore::Replace => self.libraries.restore(sources, OnConflict::Replace, limits),
            Restore::Flush => {
                let mut fresh = Libraries::default();
                fresh.restore(sources, OnConflict::Refuse, limits).map(|()| self.libraries = fresh)
            }
        };
        outcome.map_err(|error| error.to_string())
    }
}

pub(crate) fn memory_limit(config: &Config) -> MemoryLimit {
    MemoryLimit(config.lua_memory_limit)
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        Self::message(error.to_string())
    }
}
