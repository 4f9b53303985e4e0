//! What happened in a run: the engines' own log lines, the faults, the writes, and what went wrong.

use std::cell::RefCell;
use std::fmt::{self, Display, Write};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::scheduler::{self, Process};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// A node's data is a prefix of one history that really happened.
    History,
    /// A transaction is there whole or not at all, and not at all if it was refused.
    Transaction,
    /// The files hold all that the node's settings promise.
    Durability,
    /// A node starts from its files, and stops only when told to or when its disk fails.
    Start,
    /// A replica never halts, and ends equal to its primary.
    Convergence,
    /// A deployment without faults agrees on its primaries, and takes writes.
    Progress,
    Panic,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Failure {
    pub check: Check,
    pub detail: String,
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.check, self.detail)
    }
}

#[derive(Debug, Default)]
pub struct Trace {
    pub lines: Vec<String>,
    /// The first, which ends the run.
    pub failure: Option<Failure>,
}

thread_local! {
    static TRACE: RefCell<Trace> = RefCell::default();
}

/// Adds a line under the name of the running process, unless that is dead.
pub(crate) fn note(text: impl Display) {
    let name = match Process::running() {
        Some(process) if !process.is_alive() => return,
        process => process.map(Process::name).unwrap_or_default(),
    };
    let line = format!("{:10.6} {name:8} {text}", scheduler::now().as_secs_f64());
    TRACE.with_borrow_mut(|trace| trace.lines.push(line));
}

pub(crate) fn fail(check: Check, detail: impl Display) {
    if !has_failed() {
        let failure = Failure { check, detail: detail.to_string() };
        note(format_args!("FAILED {failure}"));
        TRACE.with_borrow_mut(|trace| trace.failure = Some(failure));
    }
}

pub(crate) fn has_failed() -> bool {
    TRACE.with_borrow(|trace| trace.failure.is_some())
}

pub(crate) fn take() -> Trace {
    TRACE.take()
}

pub(crate) fn capture_logs() {
    tracing::subscriber::set_global_default(Logs).expect("nothing else takes the log");
}

/// Takes no spans: they belong to a thread, and here many tasks share one.
struct Logs;

impl Subscriber for Logs {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= Level::INFO
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = event.metadata().level().to_string();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            _ = match field.name() {
                "message" => write!(line, " {value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        note(line);
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
