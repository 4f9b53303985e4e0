//! Lua scripts and functions.

use crate::error::Error;

#[derive(Default)]
pub(crate) struct Scripts {}

impl Scripts {
    /// What other clients are told while a script is busy.
    pub(crate) fn busy_error(&self) -> Error {
        Error::coded(
            "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.",
        )
    }
}
