//! The server as a Unix process.

use std::ffi::{OsString, c_int};
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ochre_config::Config;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::error::StartError;

/// Descriptors kept for listeners, files and the runtime.
const RESERVED_DESCRIPTORS: u64 = 32;

/// What follows the program's name. A name such as `redis-sentinel` stands for `--sentinel`.
pub(crate) fn arguments() -> impl Iterator<Item = OsString> {
    let mut words = std::env::args_os();
    let is_sentinel =
        words.next().is_some_and(|name| name.as_encoded_bytes().ends_with(b"-sentinel"));
    words.chain(is_sentinel.then(|| "--sentinel".into()))
}

pub(crate) fn enter(dir: &Path) -> Result<(), StartError> {
    std::env::set_current_dir(dir).map_err(|error| StartError::Folder(dir.into(), error))
}

/// Gives `signal` a handler without effect. Were it ignored instead, a sentinel's scripts would
/// inherit that.
pub(crate) fn survive(signal: c_int) -> Result<(), StartError> {
    signal_hook::flag::register(signal, Arc::default()).map(drop).map_err(StartError::Signals)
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

/// Creates a file that only its owner may write, whatever the umask.
pub(crate) fn creating() -> OpenOptions {
    let mut options = File::options();
    options.create(true).mode(0o644);
    options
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
    let written = creating().write(true).truncate(true).open(path).and_then(|mut file| {
        // A file that has not taken the whole number is removed again.
        let owned = OwnedPath::new(path);
        file.write_all(format!("{}\n", std::process::id()).as_bytes()).map(|()| owned)
    });
    if let Err(error) = &written {
        tracing::warn!(%error, "Cannot write the pidfile {}; going on without it", path.display());
    }
    written.ok()
}
