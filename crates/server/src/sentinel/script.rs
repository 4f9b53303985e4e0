//! One run of a notification or reconfiguration script.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;

use ochre_sentinel::{Input, ScriptEnd, ScriptId};
use tokio::process::Command;
use tokio::sync::oneshot;

use super::Reporter;

pub(super) async fn run(
    script: ScriptId,
    command: Vec<Vec<u8>>,
    killed: oneshot::Receiver<()>,
    reporter: Reporter,
) {
    let life = async {
        let mut words = command.iter().map(|word| OsStr::from_bytes(word));
        // A bare name is a file in `dir`, as it was when it was checked, and not one on the PATH.
        let program = Path::new(".").join(words.next().unwrap_or_default());
        let mut child = Command::new(program).args(words).stdin(Stdio::null()).spawn()?;
        reporter.report(Input::ScriptStarted { script, pid: child.id().unwrap_or(0) }).await;
        tokio::select! {
            status = child.wait() => return status,
            _ = killed => child.start_kill()?,
        }
        child.wait().await
    };
    let end = match life.await {
        Ok(status) => match status.code() {
            Some(code) => ScriptEnd::Exited(code),
            None => ScriptEnd::Signalled(status.signal().unwrap_or(0)),
        },
        Err(error) => {
            tracing::warn!(
                %error,
                "Cannot run a sentinel's script; it must exist and be executable"
            );
            ScriptEnd::NotStarted
        }
    };
    reporter.report(Input::ScriptEnded(script, end)).await;
}
