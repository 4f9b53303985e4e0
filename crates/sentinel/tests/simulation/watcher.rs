//! A sentinel's process: its clock, its disk, and the commands that other sentinels send it.

use std::collections::VecDeque;

use ochre_sentinel::{
    Action, Address, Epoch, Plan, Response, RunId, SavedState, Sentinel, Setup, Time,
};

use crate::network::Connection;

pub(crate) const TILT_PERIOD: u64 = 5000;
/// Leaves room for the clock to jump back.
const CLOCK_ORIGIN: u64 = 1_000_000;

pub(crate) const USUAL_WRITE_TIME: u64 = 2;

struct Request {
    connection: Connection,
    words: Vec<String>,
    /// Once it has run, the number of writes that must have ended before its reply.
    awaits: Option<u64>,
}

pub(crate) struct Watcher {
    pub(crate) sentinel: Option<Sentinel>,
    pub(crate) run: u32,
    pub(crate) disk: Option<String>,
    pub(crate) disk_works: bool,
    pub(crate) write_time: u64,
    pub(crate) last_write_failed: bool,
    /// The text, and when its write ends.
    writing: Option<(String, u64)>,
    writes_ended: u64,
    requests: VecDeque<Request>,
    pub(crate) frozen_until: u64,
    pub(crate) wake: u64,
    clock_offset: u64,
}

impl Watcher {
    pub(crate) fn new() -> Self {
        Self {
            sentinel: None,
            run: 0,
            disk: None,
            disk_works: true,
            write_time: USUAL_WRITE_TIME,
            last_write_failed: false,
            writing: None,
            writes_ended: 0,
            requests: VecDeque::new(),
            frozen_until: 0,
            wake: u64::MAX,
            clock_offset: CLOCK_ORIGIN,
        }
    }

    pub(crate) fn start(&mut self, configured: Plan, seed: u64, now: u64) {
        let saved = self.disk.as_ref().map(|text| SavedState::parse(text.as_bytes()).unwrap());
        let setup = Setup { configured, saved, port: 26379, password: Vec::new(), seed };
        let mut sentinel = Sentinel::new(setup, Time(now + self.clock_offset));
        sentinel.set_timers(&[b"tilt-period", TILT_PERIOD.to_string().as_bytes()]).unwrap();
        (self.sentinel, self.wake) = (Some(sentinel), now);
        self.requests.clear();
        // The server waits for its first write.
        self.writing = self.at(now).unsaved_state().map(|text| (text, now));
        self.end_write(now);
    }

    pub(crate) fn jump(&mut self, millis: i64) {
        self.clock_offset = self.clock_offset.saturating_add_signed(millis);
    }

    pub(crate) fn at(&mut self, now: u64) -> &mut Sentinel {
        let sentinel = self.sentinel.as_mut().unwrap();
        sentinel.set_time(Time(now + self.clock_offset));
        self.wake = now;
        sentinel
    }

    fn end_write(&mut self, now: u64) {
        let Some((text, _)) = self.writing.take_if(|(_, end)| *end <= now) else { return };
        (self.writes_ended, self.last_write_failed) = (self.writes_ended + 1, !self.disk_works);
        if self.disk_works {
            self.disk = Some(text);
            self.at(now).saved();
        } else {
            self.at(now).save_failed();
        }
    }

    pub(crate) fn advance(&mut self, now: u64) -> Vec<Action> {
        self.end_write(now);
        let wake = self.at(now).advance().0 - self.clock_offset;
        let sentinel = self.sentinel.as_mut().unwrap();
        let actions = sentinel.take_actions();
        let end = now + if self.last_write_failed { 100 } else { 0 } + self.write_time;
        self.writing = self.writing.take().or_else(|| Some((sentinel.unsaved_state()?, end)));
        self.wake = self.writing.as_ref().map_or(wake, |(_, end)| wake.min(*end));
        actions
    }

    pub(crate) fn receive(&mut self, connection: Connection, words: Vec<String>, now: u64) {
        self.requests.push_back(Request { connection, words, awaits: None });
        self.wake = now;
    }

    /// Runs requests, in the order of each connection. That for a vote waits for the disk.
    pub(crate) fn replies(&mut self, now: u64) -> Vec<(Connection, Response)> {
        let mut replies = Vec::new();
        for mut request in std::mem::take(&mut self.requests) {
            let words: Vec<_> = request.words.iter().map(String::as_str).collect();
            let is_next = self.requests.iter().all(|it| it.connection != request.connection);
            if is_next
                && *request.awaits.get_or_insert_with(|| self.vote(now, &words))
                    <= self.writes_ended
            {
                replies.push((request.connection, self.serve(now, &words)));
            } else {
                self.requests.push_back(request);
            }
        }
        replies
    }

    /// Returns how many writes must have ended before the reply.
    fn vote(&mut self, now: u64, words: &[&str]) -> u64 {
        let ["SENTINEL", _, host, port, epoch, candidate] = words else { return 0 };
        let Some(candidate) = RunId::parse(candidate.as_bytes()) else { return 0 };
        let primary = Address::parse(host.as_bytes(), port.as_bytes()).unwrap();
        let sentinel = self.at(now);
        sentinel.consider_candidate(
            &primary,
            candidate,
            Epoch::new(epoch.parse().unwrap()).unwrap(),
        );
        u64::from(sentinel.has_changed()) + u64::from(self.writing.is_some()) + self.writes_ended
    }

    fn serve(&mut self, now: u64, words: &[&str]) -> Response {
        match words {
            ["PING"] => Response::Text("PONG".into()),
            ["PUBLISH", _, hello] => {
                self.at(now).hear(hello.as_bytes());
                Response::Integer(1)
            }
            ["SENTINEL", "MYID"] => Response::Text(self.at(now).id().as_str().into()),
            ["SENTINEL", _, host, port, _, candidate] => {
                let primary = Address::parse(host.as_bytes(), port.as_bytes()).unwrap();
                let candidate = RunId::parse(candidate.as_bytes());
                let answer = self.at(now).answer(&primary);
                let (leader, epoch) = answer.vote.filter(|_| candidate.is_some()).unzip();
                Response::List(vec![
                    Response::Integer(answer.is_down.into()),
                    Response::Text(leader.as_ref().map_or("*", RunId::as_str).into()),
                    Response::Integer(epoch.map_or(0, Epoch::get)),
                ])
            }
            _ => Response::Text("OK".into()),
        }
    }

    /// `current-epoch`, `leader-epoch m` or `config-epoch m`, as the disk has it.
    pub(crate) fn saved(&self, directive: &str) -> i64 {
        let start = format!("sentinel {directive} ");
        let mut lines = self.disk.as_deref().unwrap_or_default().lines();
        let epoch = lines.find_map(|line| line.strip_prefix(&start));
        epoch.map_or(0, |epoch| epoch.parse().unwrap())
    }
}
