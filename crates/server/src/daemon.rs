//! `daemonize`: the program runs a copy of itself in a new session, and waits until that listens.
//!
//! A `fork` would lose the allocator's threads. The copy's standard error is a pipe, on which it
//! sends either [`STARTED`] or the reason why it could not start.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::parent_id;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use crate::process;

/// Where the scripts that manage a Redis look.
pub(crate) const PIDFILE: &str = "/var/run/redis.pid";
/// The variable that holds the launcher's process id, which tells the copy from its descendants.
const LAUNCHER: &str = "_OCHRE_LAUNCHER";
const STARTED: u8 = 0;

#[derive(Debug, thiserror::Error)]
pub(crate) enum DaemonError {
    #[error("cannot daemonize: {0}")]
    Io(#[from] io::Error),
    #[error("cannot daemonize: {} cannot be read twice; send it to `ochre-server -`", .0.display())]
    ConfigIsPipe(PathBuf),
    #[error("the daemon did not start ({0})")]
    Exited(ExitStatus),
}

/// Starts the daemon, which reads the same `file` and `standard_input` as this process has.
pub(crate) fn launch(
    file: Option<&Path>,
    standard_input: Option<&[u8]>,
) -> Result<(), DaemonError> {
    if let Some(pipe) = file.filter(|file| !file.is_file()) {
        return Err(DaemonError::ConfigIsPipe(pipe.into()));
    }
    let mut copy = Command::new(std::env::current_exe()?);
    copy.args(process::arguments()).env(LAUNCHER, std::process::id().to_string());
    copy.stdin(if standard_input.is_some() { Stdio::piped() } else { Stdio::inherit() });
    let mut copy = copy.stdout(Stdio::null()).stderr(Stdio::piped()).spawn()?;
    if let Some((mut pipe, text)) = copy.stdin.take().zip(standard_input) {
        pipe.write_all(text)?;
    }
    let mut report = Vec::new();
    if let Some(pipe) = copy.stderr.take() {
        BufReader::new(pipe).read_until(STARTED, &mut report)?;
    }
    let has_started = report.pop_if(|last| *last == STARTED).is_some();
    _ = io::stderr().write_all(&report);
    if has_started {
        return Ok(());
    }
    Err(DaemonError::Exited(copy.wait()?))
}

/// The copy, while its launcher waits.
pub(crate) struct Daemon(());

impl Daemon {
    /// If this process is the copy, it leaves the launcher's session.
    pub(crate) fn this_process() -> Result<Option<Self>, DaemonError> {
        if std::env::var(LAUNCHER) != Ok(parent_id().to_string()) {
            return Ok(None);
        }
        rustix::process::setsid().map_err(io::Error::from)?;
        Ok(Some(Self(())))
    }

    pub(crate) fn release_launcher(self) -> Result<(), DaemonError> {
        let null = File::options().read(true).write(true).open("/dev/null")?;
        rustix::stdio::dup2_stdin(&null).map_err(io::Error::from)?;
        // The launcher may have been interrupted, which is no reason to stop.
        _ = io::stderr().write_all(&[STARTED]);
        Ok(rustix::stdio::dup2_stderr(&null).map_err(io::Error::from)?)
    }
}
