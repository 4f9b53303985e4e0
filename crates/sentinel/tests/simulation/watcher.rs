//! A sentinel's process: its clock, its disk, and the commands that other sentinels send it.

use ochre_sentinel::{
    Action, Address, Epoch, Plan, Response, RunId, SavedState, Sentinel, Setup, Time,
};

pub(crate) const TILT_PERIOD: u64 = 5000;
/// Leaves room for the clock to jump back.
const CLOCK_ORIGIN: u64 = 1_000_000;

pub(crate) struct Watcher {
    pub(crate) sentinel: Option<Sentinel>,
    pub(crate) run: u32,
    pub(crate) disk: Option<String>,
    pub(crate) disk_works: bool,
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

    /// Returns whether it wrote.
    fn save(&mut self) -> bool {
        let sentinel = self.sentinel.as_mut().unwrap();
        let will_write = self.disk_works && !sentinel.is_saved();
        if will_write {
            self.disk = sentinel.unsaved_state();
            sentinel.saved();
        }
        will_write
    }

    pub(crate) fn advance(&mut self, now: u64) -> Vec<Action> {
        let wake = self.at(now).advance().0 - self.clock_offset;
        self.wake = if self.save() { now } else { wake };
        self.sentinel.as_mut().unwrap().take_actions()
    }

    pub(crate) fn serve(&mut self, now: u64, words: &[&str]) -> Response {
        match words {
            ["PING"] => Response::Text("PONG".into()),
            ["PUBLISH", _, hello] => {
                self.at(now).hear(hello.as_bytes());
                Response::Integer(1)
            }
            ["SENTINEL", "MYID"] => Response::Text(self.at(now).id().as_str().into()),
            ["SENTINEL", _, host, port, epoch, candidate] => {
                let primary = Address::parse(host.as_bytes(), port.as_bytes()).unwrap();
                let candidate = RunId::parse(candidate.as_bytes());
                if let Some(candidate) = candidate {
                    let epoch = Epoch::new(epoch.parse().unwrap()).unwrap();
                    self.at(now).consider_candidate(&primary, candidate, epoch);
                    self.save();
                }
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

    /// The group's `leader-epoch` or `config-epoch`, as the disk has it.
    pub(crate) fn saved(&self, directive: &str) -> i64 {
        let start = format!("sentinel {directive} m ");
        let mut lines = self.disk.as_deref().unwrap_or_default().lines();
        let epoch = lines.find_map(|line| line.strip_prefix(&start));
        epoch.map_or(0, |epoch| epoch.parse().unwrap())
    }
}
