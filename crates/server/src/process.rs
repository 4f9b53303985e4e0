//! The server as a Unix process.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use ochre_config::Config;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Descriptors kept for listeners, files and the runtime.
const RESERVED_DESCRIPTORS: u64 = 32;

/// What follows the program's name. A name such as `redis-sentinel` stands for `--sentinel`.
pub(crate) fn arguments() -> impl Iterator<Item = OsString> {
    let mut words = std::env::args_os();
    let is_sentinel =
        words.next().is_some_and(|name| name.as_encoded_bytes().ends_with(b"-sentinel"));
    words.chain(is_sentinel.then(|| "--sentinel".into()))
}

pub(crate) fn enter(dir: &Path) -> Result<(), String> {
    std::env::set_current_dir(dir)
        .map_err(|error| format!("cannot enter {}: {error}", dir.display()))
}

/// A panic may leave the dataset half changed, and then it must not be served or saved. The build
/// cannot simply abort on panic, because Lua raises its errors by unwinding.
pub(crate) fn abort_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        let backtrace = std::backtrace::Backtrace::force_capture();
        tracing::error!(%backtrace, "Aborting after a bug, which please report: {panic}");
        std::process::abort();
    }));
}

/// Raises the limit on open files as far as `maxclients` needs. Returns how many clients fit.
pub(crate) fn make_room_for_clients(config: &Config) -> usize {
    let for_http = if config.http_port == 0 { 0 } else { crate::http::MAX_CONNECTIONS as u64 };
    let (clients, reserved) = (config.maxclients, RESERVED_DESCRIPTORS + for_http);
    let wanted = clients as u64 + reserved;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let Some(current) = current.filter(|current| *current < wanted) else { return clients };
    let raised = maximum.map_or(wanted, |maximum| maximum.min(wanted));
    let outcome = setrlimit(Resource::Nofile, Rlimit { current: Some(raised), maximum });
    outcome.map_or(current, |()| raised).saturating_sub(reserved).max(1) as usize
}

/// A file that this process made, and removes when it is done.
pub(crate) struct OwnedPath(PathBuf);

impl OwnedPath {
    pub(crate) fn new(path: &Path) -> Self {
        // CONFIG SET may change the working folder.
        Self(std::path::absolute(path).unwrap_or_else(|_| path.into()))
    }
}

impl Drop for OwnedPath {
    fn drop(&mut self) {
        _ = std::fs::remove_file(&self.0);
    }
}

/// As in Redis, a failure is only a warning: the stock configuration names a file under `/var/run`.
pub(crate) fn write_pidfile(path: &Path) -> Option<OwnedPath> {
    let written = std::fs::write(path, format!("{}\n", std::process::id()));
    if let Err(error) = written {
        tracing::warn!(%error, "Cannot write the pidfile {}; going on without it", path.display());
        return None;
    }
    Some(OwnedPath::new(path))
}
