//! How much CPU the threads take, what they get done, and how much the machine has left.

use std::time::{Duration, Instant};
use std::{fs, io};

use rustix::time::{ClockId, clock_gettime};

#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    /// Cores that home and the pool take together.
    pub(super) ours: f64,
    /// Cores of the whole machine, so too many where the process may not use every one.
    pub(super) idle: f64,
    /// In each second.
    pub(super) commands: f64,
}

/// Seconds of CPU, and commands, so far.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    at: Instant,
    ours: f64,
    idle: f64,
    commands: u64,
}

impl Reading {
    pub(super) fn take(commands: u64) -> io::Result<Self> {
        let idle = idle_seconds(&fs::read_to_string("/proc/uptime")?)
            .ok_or_else(|| io::Error::other("/proc/uptime gives no idle time"))?;
        let mut ticks = 0;
        for thread in fs::read_dir("/proc/self/task")? {
            // The thread may have ended since.
            let stat = fs::read_to_string(thread?.path().join("stat")).unwrap_or_default();
            ticks += ticks_of(super::NAME, &stat).unwrap_or(0);
        }
        let ours = ticks as f64 / rustix::param::clock_ticks_per_second() as f64;
        Ok(Self { at: Instant::now(), ours, idle, commands })
    }

    /// `None` if a thread has ended and taken its time out of the sum, or the count was reset.
    pub(super) fn since(&self, earlier: &Self) -> Option<Load> {
        let seconds = (self.at - earlier.at).as_secs_f64();
        let commands = self.commands.checked_sub(earlier.commands)? as f64 / seconds;
        (self.ours >= earlier.ours).then(|| Load {
            ours: (self.ours - earlier.ours) / seconds,
            idle: (self.idle - earlier.idle) / seconds,
            commands,
        })
    }
}

/// Of all threads together.
pub(super) fn process_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

/// Some sandboxes always give 0.
fn idle_seconds(uptime: &str) -> Option<f64> {
    uptime.split_whitespace().nth(1)?.parse().ok().filter(|idle| *idle > 0.0)
}

/// The user and system time in a thread's `stat`, if the thread has that name.
fn ticks_of(name: &str, stat: &str) -> Option<u64> {
    let (_, fields) = stat.split_once(&format!("({name}) "))?;
    fields.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<u64>().ok()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_threads_of_that_name_count() {
        let stat = "71 (ochre-io) S 1 70 70 0 -1 4194368 903 0 2 0 1200 345 6 7 20 0 5 0 9981";
        assert_eq!(ticks_of("ochre-io", stat), Some(1545));
        assert_eq!(ticks_of("ochre", stat), None);
    }

    #[test]
    fn an_idle_time_of_zero_is_none() {
        assert_eq!(idle_seconds("350.50 612.25\n"), Some(612.25));
        assert_eq!(idle_seconds("350.50 0.00\n"), None);
    }
}
