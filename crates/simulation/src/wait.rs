//! Waiting for a deployment to reach a state.

use std::io;
use std::time::Duration;

use crate::scheduler;

/// Enough for a sentinel to sit out TILT and several failed elections.
const PATIENCE: Duration = Duration::from_secs(90);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Repeats `attempt` until it succeeds. If it never does, the error is its last.
pub(crate) fn until<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let (deadline, mut pause) = (scheduler::now() + PATIENCE, FIRST_PAUSE);
    loop {
        match attempt() {
            Err(_) if scheduler::now() < deadline => scheduler::sleep(pause)?,
            outcome => return outcome,
        }
        pause = LONGEST_PAUSE.min(pause * 3 / 2);
    }
}

pub(crate) fn require(holds: bool, otherwise: impl FnOnce() -> String) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::Error::other(otherwise())) }
}
