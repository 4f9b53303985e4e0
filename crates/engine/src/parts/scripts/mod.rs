//! The scripts and function libraries that the server holds. `busy` is how
//! other clients see one that takes too long.

mod busy;

use std::time::Duration;

use ochre_commands::{Flags, RawArgs, Resolved, ScriptBy};
use ochre_config::Config;
use ochre_scripting::{
    Flags as ScriptFlags, Libraries, LoadLimits, MemoryLimit, OnConflict, ScriptCache,
};
use ochre_stats::Report;

pub(crate) use self::busy::BusyScript;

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
    /// When the running script began, since the Unix epoch. TIME says this all through it.
    pub(crate) running_since: Option<Duration>,
    pub(crate) busy: Option<BusyScript>,
}

impl Scripts {
    /// A command's flags for this request. A script that declares flags decides them.
    #[inline]
    pub(crate) fn flags_for(&self, command: Resolved, args: RawArgs<'_>) -> Flags {
        let Some(by) = command.script else { return command.flags };
        let declared = args.get(1).and_then(|script| match by {
            ScriptBy::Source => ScriptCache::declared_flags(script),
            ScriptBy::Digest => self.cache.flags(script),
            ScriptBy::FunctionName => self.libraries.function(script)?.flags(),
        });
        command_flags(declared, command.flags)
    }

    /// Loads every one of `sources`, or else changes nothing.
    pub(crate) fn restore_libraries(
        &mut self,
        sources: impl IntoIterator<Item = impl AsRef<[u8]>>,
        policy: Restore,
        provenance: Provenance,
    ) -> Result<(), String> {
        let limits = provenance.limits();
        let outcome = match policy {
            _ if self.running_since.is_some() => {
                return Err("Libraries cannot be loaded by a script".into());
            }
            Restore::Append => self.libraries.restore(sources, OnConflict::Refuse, limits),
            Restore::Replace => self.libraries.restore(sources, OnConflict::Replace, limits),
            Restore::Flush => {
                let mut fresh = Libraries::default();
                fresh.restore(sources, OnConflict::Refuse, limits).map(|()| self.libraries = fresh)
            }
        };
        outcome.map_err(|error| error.to_string())
    }

    /// The scripting fields of INFO's memory section.
    pub(crate) fn report_memory(&self, report: &mut Report) {
        let Self { cache, libraries, .. } = self;
        let (eval, functions) = (cache.interpreter_memory(), libraries.interpreter_memory());
        let (scripts, sources) = (cache.source_memory(), libraries.source_memory());
        report.size("used_memory_lua", eval as u64);
        report.field("used_memory_vm_eval", eval);
        report.field("used_memory_scripts_eval", scripts);
        report.field("number_of_cached_scripts", cache.count());
        report.field("number_of_functions", libraries.function_count());
        report.field("number_of_libraries", libraries.iter().len());
        report.field("used_memory_vm_functions", functions);
        report.size("used_memory_vm_total", (eval + functions) as u64);
        report.field("used_memory_functions", sources);
        report.size("used_memory_scripts", (scripts + sources) as u64);
    }
}

pub(crate) fn memory_limit(config: &Config) -> MemoryLimit {
    MemoryLimit(config.lua_memory_limit)
}

/// The flags of a command that runs a script. One that declares its own is admitted by those.
fn command_flags(declared: Option<ScriptFlags>, mut flags: Flags) -> Flags {
    if let Some(declared) = declared {
        let writes = !declared.contains(ScriptFlags::NO_WRITES);
        flags.set(Flags::WRITE, writes);
        flags.set(Flags::DENYOOM, writes && !declared.contains(ScriptFlags::ALLOW_OOM));
        flags.set(Flags::STALE, declared.contains(ScriptFlags::ALLOW_STALE));
        flags.remove(Flags::MAY_REPLICATE);
    }
    flags
}
