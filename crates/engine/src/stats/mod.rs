//! What the server counts and times for INFO, SLOWLOG, LATENCY and the metrics.

mod calls;
mod errors;
mod executor;
mod histogram;
mod latency;
mod memory;
pub(crate) mod process;
mod rates;
mod report;
mod slowlog;

use std::time::Duration;

use ochre_commands::{CommandId, CommandTable, Flags, RawArgs, Resolved};

pub(crate) use self::calls::Calls;
use self::errors::ErrorCounts;
pub use self::executor::ExecutorLoad;
use self::executor::ExecutorStats;
pub use self::histogram::Histogram;
use self::latency::LatencyMonitor;
pub(crate) use self::latency::Series;
pub(crate) use self::memory::MemoryUse;
use self::rates::{Rates, Totals};
pub(crate) use self::report::Report;
pub use self::slowlog::SlowCommand;
use self::slowlog::Slowlog;
use crate::context::Context;
use crate::server::Server;

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) commands: u64,
    pub(crate) connections_received: u64,
    pub(crate) connections_rejected: u64,
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) input_limit_disconnections: u64,
    pub(crate) output_limit_disconnections: u64,
    pub(crate) evicted_clients: u64,
}

pub(crate) struct Stats {
    /// Forty hexadecimal digits that tell this run of the server from any other.
    pub(crate) run_id: String,
    pub(crate) counters: Counters,
    pub(crate) errors: ErrorCounts,
    pub(crate) executor: ExecutorStats,
    pub(crate) rates: Rates,
    pub(crate) slowlog: Slowlog,
    pub(crate) latency: LatencyMonitor,
    /// Indexed by [`CommandId`].
    calls: Vec<Calls>,
    startup_memory: usize,
    peak_memory: usize,
}

impl Stats {
    pub(crate) fn new(commands: &CommandTable) -> Self {
        Self {
            run_id: (0..40).map(|_| fastrand::digit(16)).collect(),
            counters: Counters::default(),
            errors: ErrorCounts::default(),
            executor: ExecutorStats::default(),
            rates: Rates::default(),
            slowlog: Slowlog::default(),
            latency: LatencyMonitor::default(),
            calls: commands.all().map(|_| Calls::default()).collect(),
            startup_memory: ochre_storage::memory::used(),
            peak_memory: 0,
        }
    }

    pub(crate) fn calls(&self, command: CommandId) -> &Calls {
        &self.calls[usize::from(command.0)]
    }

    pub(crate) fn record_rejection(&mut self, command: CommandId) {
        self.calls[usize::from(command.0)].rejected += 1;
    }

    /// `text` is an error reply, starting with its code.
    pub(crate) fn record_error(&mut self, text: &[u8]) {
        self.errors.record(text);
    }

    /// CONFIG RESETSTAT. SLOWLOG and LATENCY have resets of their own.
    pub(crate) fn reset(&mut self) {
        (self.counters, self.errors, self.rates) = Default::default();
        self.calls.fill_with(Calls::default);
        self.peak_memory = 0;
    }

    fn measure_memory(&mut self) -> usize {
        let used = ochre_storage::memory::used();
        self.peak_memory = self.peak_memory.max(used);
        used
    }
}

/// Runs after every command, also inside transactions and scripts.
#[inline]
pub(crate) fn record_call(
    cx: &mut Context<'_>,
    command: Resolved,
    args: RawArgs<'_>,
    nanos: u64,
    failed: bool,
) {
    let Server { stats, config, clock, .. } = &mut *cx.server;
    stats.counters.commands += 1;
    let calls = &mut stats.calls[usize::from(command.id.0)];
    calls.count(nanos, failed);
    if config.latency_tracking {
        calls.track_latency(nanos);
    }
    // As an unsigned number, the -1 that turns the log off is a time that no command reaches.
    let micros = nanos / 1000;
    if micros >= config.slowlog_log_slower_than.cast_unsigned()
        && !command.flags.contains(Flags::SKIP_SLOWLOG)
    {
        let entry = SlowCommand::new(
            cx.client,
            command.redacted(args),
            clock.since_epoch().as_secs(),
            micros,
        );
        stats.slowlog.push(entry, config.slowlog_max_len);
    }
    if config.latency_monitor_threshold > 0 {
        let event = if command.flags.contains(Flags::FAST) { "fast-command" } else { "command" };
        record_latency(cx.server, event, Duration::from_nanos(nanos));
    }
}

/// Offers the latency monitor the time that some work held up the executor.
pub(crate) fn record_latency(server: &mut Server, event: &'static str, spent: Duration) {
    let (threshold, millis) = (server.config.latency_monitor_threshold, spent.as_millis() as u64);
    if threshold > 0 && millis >= threshold {
        server.stats.latency.record(event, server.clock.since_epoch().as_secs(), millis);
    }
}

/// Runs `hz` times a second.
pub(crate) fn tick(server: &mut Server) {
    let stats = &mut server.stats;
    stats.measure_memory();
    let Counters { commands, bytes_in, bytes_out, .. } = stats.counters;
    stats.rates.sample(server.clock.now(), Totals { commands, bytes_in, bytes_out });
}
