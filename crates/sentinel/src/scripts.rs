//! The queue of notification and reconfiguration scripts.

use std::collections::VecDeque;
use std::time::Duration;

use ochre_time::Time;

use crate::event::Event;
use crate::io::{Action, ScriptEnd, ScriptId};
use crate::timers::Timers;

const MOST_QUEUED: usize = 256;
const MOST_RUNNING: usize = 16;
const MOST_RUNS: u32 = 10;
/// The status with which a script asks to be run again later.
const TRY_AGAIN: i32 = 1;

#[derive(Clone, Copy)]
enum State {
    Waiting { until: Time },
    Running { id: ScriptId, pid: u32, since: Time, is_killed: bool },
}

struct Job {
    command: Vec<Vec<u8>>,
    runs: u32,
    state: State,
}

/// An entry of SENTINEL PENDING-SCRIPTS.
pub struct PendingScript<'a> {
    pub command: &'a [Vec<u8>],
    /// Set while it runs.
    pub pid: Option<u32>,
    /// For how long it has run, or how long until it may.
    pub time: Duration,
    pub runs: u32,
}

#[derive(Default)]
pub(crate) struct Scripts {
    jobs: VecDeque<Job>,
    started: u64,
}

impl Job {
    fn running_as(&self) -> Option<ScriptId> {
        if let State::Running { id, .. } = self.state { Some(id) } else { None }
    }

    fn event(&self, name: &'static str, detail: String) -> Action {
        let path = String::from_utf8_lossy(self.command.first().map_or(&[], Vec::as_slice));
        Action::Announce(Event::new(name, format!("{path} {detail}")))
    }
}

impl Scripts {
    /// A full queue drops its oldest job that is not running.
    pub(crate) fn schedule(&mut self, command: Vec<Vec<u8>>) {
        if self.jobs.len() >= MOST_QUEUED
            && let Some(oldest) = self.jobs.iter().position(|job| job.running_as().is_none())
        {
            self.jobs.remove(oldest);
        }
        self.jobs.push_back(Job { command, runs: 0, state: State::Waiting { until: Time(0) } });
    }

    pub(crate) fn advance(&mut self, now: Time, timers: &Timers, actions: &mut Vec<Action>) {
        let mut running = self.jobs.iter().filter_map(Job::running_as).count();
        for job in &mut self.jobs {
            match job.state {
                State::Waiting { until } if until <= now && running < MOST_RUNNING => {
                    (running, self.started, job.runs) =
                        (running + 1, self.started + 1, job.runs + 1);
                    let id = ScriptId(self.started);
                    job.state = State::Running { id, pid: 0, since: now, is_killed: false };
                    actions.push(Action::RunScript(id, job.command.clone()));
                }
                State::Running { id, pid, since, is_killed: false }
                    if now > since + timers.script_runtime =>
                {
                    job.state = State::Running { id, pid, since, is_killed: true };
                    actions.push(job.event("-script-timeout", pid.to_string()));
                    actions.push(Action::KillScript(id));
                }
                _ => {}
            }
        }
    }

    pub(crate) fn started(&mut self, script: ScriptId, process: u32) -> Option<Action> {
        let job = self.jobs.iter_mut().find(|job| job.running_as() == Some(script))?;
        if let State::Running { pid, .. } = &mut job.state {
            *pid = process;
        }
        Some(Action::Announce(Event::new("+script-child", process.to_string())))
    }

    /// Returns the events to announce.
    pub(crate) fn ended(
        &mut self,
        script: ScriptId,
        end: ScriptEnd,
        now: Time,
        timers: &Timers,
    ) -> Vec<Action> {
        let found = self.jobs.iter().enumerate().find_map(|(at, job)| match job.state {
            State::Running { id, pid, .. } if id == script => Some((at, pid)),
            _ => None,
        });
        let Some((at, pid)) = found else { return Vec::new() };
        let (signal, status) = match end {
            ScriptEnd::Exited(status) => (0, status),
            ScriptEnd::Signalled(signal) => (signal, 0),
            ScriptEnd::NotStarted => (0, 2),
        };
        let child = Event::new("-script-child", format!("{pid} {status} {signal}"));
        let mut events = vec![Action::Announce(child)];
        let job = &mut self.jobs[at];
        if (signal != 0 || status == TRY_AGAIN) && job.runs < MOST_RUNS {
            job.state = State::Waiting { until: now + timers.script_retry * (1 << (job.runs - 1)) };
            return events;
        }
        if (signal, status) != (0, 0) {
            events.push(job.event("-script-error", format!("{signal} {status}")));
        }
        self.jobs.remove(at);
        events
    }

    pub(crate) fn listing(&self, now: Time) -> impl ExactSizeIterator<Item = PendingScript<'_>> {
        self.jobs.iter().map(move |job| {
            let (pid, time) = match job.state {
                State::Waiting { until } => (None, until - now),
                State::Running { pid, since, .. } => (Some(pid), now - since),
            };
            PendingScript { command: &job.command, pid, time, runs: job.runs }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn advance(scripts: &mut Scripts, now: Time) -> Vec<Action> {
        let mut actions = Vec::new();
        scripts.advance(now, &Timers::default(), &mut actions);
        actions
    }

    #[test]
    fn a_script_that_asks_is_retried_with_doubling_pauses_ten_times_in_all() {
        let mut scripts = Scripts::default();
        scripts.schedule(vec![b"/notify".to_vec()]);
        let mut starts = Vec::new();
        for now in (0..20_000).map(|seconds| Time(seconds * 1000)) {
            if let [Action::RunScript(id, _)] = advance(&mut scripts, now)[..] {
                starts.push(now.0 / 1000);
                scripts.ended(id, ScriptEnd::Exited(1), now, &Timers::default());
            }
        }
        assert_eq!(starts, [0, 30, 90, 210, 450, 930, 1890, 3810, 7650, 15_330]);
        assert_eq!(scripts.listing(Time(0)).len(), 0);
    }

    #[test]
    fn the_queue_and_the_number_running_are_bounded() {
        let mut scripts = Scripts::default();
        (0..1000).for_each(|_| scripts.schedule(vec![b"/notify".to_vec()]));
        assert_eq!(advance(&mut scripts, Time(0)).len(), MOST_RUNNING);
        assert_eq!(scripts.listing(Time(0)).len(), MOST_QUEUED);
        let late = advance(&mut scripts, Time(60_001));
        let kills = late.iter().filter(|action| matches!(action, Action::KillScript(_)));
        assert_eq!(kills.count(), MOST_RUNNING);
    }
}
