//! The state of the code that is running: stopping it, and finding out where it failed.

use ochre_protocol::{OwnedArgs, Protocol, Reply};

use crate::convert::read_error_table;
use crate::error::Failure;
use crate::host::Verdict;
use crate::native::{NativeResult, ONE_VALUE};
use crate::registration::Registered;
use crate::sandbox::PRELUDE_NAME;
use crate::standard::Rand48;
use crate::vm::{Frame, OUT_OF_MEMORY, Position, Raised, Slot, Value};

const KILLED: &str = "Script killed by user with SCRIPT KILL...";
const LOAD_TIMED_OUT: &str = "FUNCTION LOAD timeout";

/// A buffer that `redis.call` grew beyond this is given back after the call.
const LARGEST_KEPT_BUFFER: usize = 64 << 10;

/// What native functions share.
#[derive(Default)]
pub(crate) struct RunState {
    /// What `redis.setresp` chose.
    pub(crate) protocol: Protocol,
    /// Reused by every `redis.call`.
    pub(crate) command: OwnedArgs,
    pub(crate) reply: Reply,
    pub(crate) random: Rand48,
    /// A setting of `cjson` or the collector must be put back before the next script.
    pub(crate) settings_changed: bool,
    /// The functions of the library that is being loaded, if one is.
    pub(crate) registered: Option<Vec<Registered>>,
    native_steps: usize,
    killed: bool,
}

impl RunState {
    pub(crate) fn forget_run(&mut self) {
        (self.protocol, self.killed) = (Protocol::Resp2, false);
        self.release_large_buffers();
    }

    pub(crate) fn release_large_buffers(&mut self) {
        let reply_size = self.reply.capacity().max(self.reply.len());
        if reply_size.max(self.command.heap_size()) > LARGEST_KEPT_BUFFER {
            (self.reply, self.command) = (Reply::default(), OwnedArgs::default());
        }
    }
}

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

/// The handler of a whole run's errors. It notes the innermost line of the user's code.
pub(crate) fn note_position(frame: &mut Frame<'_>) -> NativeResult {
    const LEVELS_SEARCHED: usize = 8;
    let mut positions = (1..=LEVELS_SEARCHED).filter_map(|level| frame.position(level));
    frame.failed_at().set(positions.find(|position| *position.chunk != *PRELUDE_NAME));
    frame.push_copy(Slot::argument(1));
    ONE_VALUE
}

/// What Redis appends to an error that a script did not catch.
pub(crate) fn describe_position(frame: &Frame<'_>, script: &str) -> String {
    match frame.failed_at().take() {
        Some(Position { chunk, line }) => {
            format!(" script: {script}, on {}:{line}.", chunk.to_string_lossy())
        }
        None => format!(" script: {script}."),
    }
}

/// Puts the error on top of the stack into words.
pub(crate) fn read_failure(frame: &mut Frame<'_>) -> Failure {
    let error = frame.top();
    match frame.value(error) {
        Value::String(message) => describe(message),
        Value::Number(number) => Failure::new(number.to_string()),
        Value::Boolean(value) => Failure::new(value.to_string()),
        Value::Table => read_error_table(frame, error).unwrap_or(Failure::new("unknown error")),
        other => Failure::new(other.type_name()),
    }
}

pub(crate) fn describe(message: &[u8]) -> Failure {
    if message == OUT_OF_MEMORY.as_bytes() {
        return Failure::new(format!("{OUT_OF_MEMORY} within 'lua-memory-limit'"));
    }
    Failure::new(message)
}
