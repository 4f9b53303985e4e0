//! What the server counts and times for INFO, SLOWLOG, LATENCY and the metrics.

#![forbid(unsafe_code)]

mod calls;
pub mod commands;
mod errors;
mod executor;
mod histogram;
mod latency;
mod memory;
pub mod process;
mod rates;
mod report;
mod slowlog;

use std::time::Duration;

use ochre_commands::{CommandId, CommandTable, Flags, RawArgs, Resolved};
use ochre_config::Config;
use ochre_system::{Clock, Moment, System};

pub use self::calls::Calls;
use self::errors::ErrorCounts;
pub use self::executor::ExecutorLoad;
use self::executor::ExecutorStats;
pub use self::histogram::Histogram;
use self::latency::LatencyMonitor;
pub use self::latency::Series;
pub use self::memory::MemoryUse;
use self::rates::{Rates, Totals};
pub use self::report::Report;
pub use self::slowlog::SlowCommand;
use self::slowlog::Slowlog;

#[derive(Clone, Copy, Default)]
pub struct Counters {
    pub commands: u64,
    pub connections_received: u64,
    pub connections_rejected: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub input_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    pub evicted_clients: u64,
}

/// A command that has run.
pub struct Call<'a> {
    pub command: Resolved,
    pub args: RawArgs<'a>,
    pub nanos: u64,
    pub failed: bool,
    pub client_address: &'a str,
    pub client_name: &'a [u8],
}

pub struct Stats {
    /// Forty hexadecimal digits that tell this run of the server from any other.
    pub run_id: String,
    pub counters: Counters,
    pub errors: ErrorCounts,
    pub executor: ExecutorStats,
    pub rates: Rates,
    pub slowlog: Slowlog,
    pub latency: LatencyMonitor,
    /// Indexed by [`CommandId`].
    calls: Vec<Calls>,
    startup_memory: usize,
    peak_memory: usize,
}

impl Stats {
    pub fn new(commands: &CommandTable, system: &System) -> Self {
        Self {
            run_id: (0..40).map(|_| fastrand::digit(16)).collect(),
            counters: Counters::default(),
            errors: ErrorCounts::default(),
            executor: ExecutorStats::default(),
            rates: Rates::default(),
            slowlog: Slowlog::default(),
            latency: LatencyMonitor::default(),
            calls: commands.all().map(|_| Calls::default()).collect(),
            startup_memory: system.memory_used(),
            peak_memory: 0,
        }
    }

    pub fn calls(&self, command: CommandId) -> &Calls {
        &self.calls[usize::from(command.0)]
    }

    pub fn record_rejection(&mut self, command: CommandId) {
        self.calls[usize::from(command.0)].rejected += 1;
    }

    /// `text` is an error reply, starting with its code.
    pub fn record_error(&mut self, text: &[u8]) {
        self.errors.record(text);
    }

    /// CONFIG RESETSTAT. SLOWLOG and LATENCY have resets of their own.
    pub fn reset(&mut self) {
        (self.counters, self.errors, self.rates) = Default::default();
        self.calls.fill_with(Calls::default);
        self.peak_memory = 0;
    }

    fn measure_memory(&mut self, system: &System) -> usize {
        let used = system.memory_used();
        self.peak_memory = self.peak_memory.max(used);
        used
    }

    /// Runs after every command, also inside transactions and scripts.
    #[inline]
    pub fn record_call(&mut self, call: Call<'_>, config: &Config, clock: &Clock) {
        let Call { command, nanos, .. } = call;
        self.counters.commands += 1;
        let calls = &mut self.calls[usize::from(command.id.0)];
        calls.count(nanos, call.failed);
        if config.latency_tracking {
            calls.track_latency(nanos);
        }
        // As an unsigned number, the -1 that turns the log off is a time that no command reaches.
        if nanos / 1000 >= config.slowlog_log_slower_than.cast_unsigned()
            && !command.flags.contains(Flags::SKIP_SLOWLOG)
        {
            let slow = SlowCommand::new(&call, clock.since_epoch().as_secs());
            self.slowlog.push(slow, config.slowlog_max_len);
        }
        if config.latency_monitor_threshold > 0 {
            let event =
                if command.flags.contains(Flags::FAST) { "fast-command" } else { "command" };
            self.record_latency(event, Duration::from_nanos(nanos), config, clock);
        }
    }

    /// Offers the latency monitor the time that some work held up the executor.
    pub fn record_latency(
        &mut self,
        event: &'static str,
        spent: Duration,
        config: &Config,
        clock: &Clock,
    ) {
        let (threshold, millis) = (config.latency_monitor_threshold, spent.as_millis() as u64);
        if threshold > 0 && millis >= threshold {
            self.latency.record(event, clock.since_epoch().as_secs(), millis);
        }
    }

    /// Runs `hz` times a second.
    pub fn tick(&mut self, system: &System, now: Moment) {
        self.measure_memory(system);
        let Counters { commands, bytes_in, bytes_out, .. } = self.counters;
        self.rates.sample(now, Totals { commands, bytes_in, bytes_out });
    }
}
