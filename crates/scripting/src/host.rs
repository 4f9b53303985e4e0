//! What a running script needs from the server.

use std::time::Instant;

use ochre_protocol::{Args, Reply};

pub trait Host {
    /// Runs a command and writes exactly one reply, which is an error if the command is refused.
    fn call(&mut self, command: Args<'_>, reply: &mut Reply);

    /// Whether the script's user may run a command.
    fn access(&mut self, command: Args<'_>) -> Access;

    /// Chooses where the writes that follow are sent.
    fn propagate(&mut self, to: Propagation);

    /// Called before each command, and every few thousand Lua instructions.
    fn still_running(&mut self) -> Verdict;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Granted,
    Denied,
    UnknownCommand,
    WrongArity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Propagation {
    Nowhere,
    AppendOnlyFile,
    Replicas,
    Everywhere,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Continue,
    Kill,
}

/// The host of code that runs with no client behind it, such as a library's body.
#[derive(Default)]
pub(crate) struct Isolated {
    pub(crate) deadline: Option<Instant>,
}

impl Host for Isolated {
    fn call(&mut self, _: Args<'_>, reply: &mut Reply) {
        reply.error("ERR redis.call/pcall can only be called inside a script invocation");
    }

    fn access(&mut self, _: Args<'_>) -> Access {
        Access::Denied
    }

    fn propagate(&mut self, _: Propagation) {}

    fn still_running(&mut self) -> Verdict {
        match self.deadline {
            Some(deadline) if Instant::now() > deadline => Verdict::Kill,
            _ => Verdict::Continue,
        }
    }
}
