//! Stopping code that has been killed, or has run out of time.

use crate::host::Verdict;
use crate::vm::{Frame, Raised, RunState};

const KILLED: &str = "Script killed by user with SCRIPT KILL...";
const LOAD_TIMED_OUT: &str = "FUNCTION LOAD timeout";

pub(crate) fn watchdog(frame: &mut Frame<'_>) -> Result<(), Raised> {
    if frame.with_host(|host| host.still_running()) == Verdict::Kill {
        frame.state().killed = true;
    }
    check_alive(frame)
}

/// For each step of a loop in which no Lua code need run, and which can be long. An encoder's is
/// one: a few tables that share their parts take long to reach the limit on memory.
pub(crate) fn watch_native_loop(frame: &mut Frame<'_>) -> Result<(), Raised> {
    const STEPS_PER_CHECK: usize = 4096;
    let count = frame.state().native_steps.wrapping_add(1);
    frame.state().native_steps = count;
    if count.is_multiple_of(STEPS_PER_CHECK) { watchdog(frame) } else { Ok(()) }
}

/// Whatever catches errors asks this afterwards, so that a kill goes on to the top.
pub(crate) fn check_alive(frame: &mut Frame<'_>) -> Result<(), Raised> {
    let message = match &*frame.state() {
        RunState { killed: false, .. } => return Ok(()),
        RunState { registered: None, .. } => KILLED,
        RunState { registered: Some(_), .. } => LOAD_TIMED_OUT,
    };
    Err(frame.bare_error(message))
}
