//! What the server counts and times for INFO, SLOWLOG and LATENCY.

use std::time::Duration;

use crate::args::RawArgs;
use crate::command::{CommandId, CommandTable, Resolved};
use crate::context::Context;
use crate::server::Server;

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) connections_received: u64,
    pub(crate) connections_rejected: u64,
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) input_limit_disconnections: u64,
    pub(crate) output_limit_disconnections: u64,
    pub(crate) evicted_clients: u64,
}

pub(crate) struct Stats {
    pub(crate) counters: Counters,
}

impl Stats {
    pub(crate) fn new(_commands: &CommandTable) -> Self {
        Self { counters: Counters::default() }
    }

    pub(crate) fn record_rejection(&mut self, _command: CommandId) {}

    /// `text` is an error reply, starting with its code.
    pub(crate) fn record_error(&mut self, _text: &[u8]) {}
}

/// Runs after every command, also inside transactions and scripts.
#[inline]
pub(crate) fn record_call(
    _cx: &mut Context<'_>,
    _command: Resolved,
    _args: RawArgs<'_>,
    _nanos: u64,
    _failed: bool,
) {
}

/// Offers the latency monitor the time that some work held up the executor.
pub(crate) fn record_latency(_server: &mut Server, _event: &'static str, _spent: Duration) {}

/// Runs `hz` times a second.
pub(crate) fn tick(_server: &mut Server) {}
