//! What all groups and links of a sentinel share: the time, its identity, and the way out.

use std::collections::BTreeMap;

use ochre_time::Time;

use crate::event::Event;
use crate::identity::{Address, Epoch, RunId};
use crate::io::{Action, LinkId};
use crate::names::Names;
use crate::plan::Options;
use crate::scripts::Scripts;
use crate::timers::Timers;

/// Whom a connection's input is for.
#[derive(Clone)]
pub(crate) enum Owner {
    Group(String),
    Peer(RunId),
}

/// Where SENTINEL SIMULATE-FAILURE ends the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CrashPoint {
    AfterElection = 1,
    AfterPromotion = 2,
}

pub(crate) struct World {
    pub(crate) now: Time,
    pub(crate) id: RunId,
    pub(crate) port: u16,
    pub(crate) current_epoch: Epoch,
    pub(crate) options: Options,
    pub(crate) timers: Timers,
    /// Set while the sentinel distrusts its own sense of time, and so watches but does not act.
    pub(crate) tilt_since: Option<Time>,
    pub(crate) crash_points: Vec<CrashPoint>,
    /// Cleared by each change to the state, and set when a text that has it goes to the disk.
    pub(crate) is_saved: bool,
    pub(crate) random: fastrand::Rng,
    pub(crate) names: Names,
    pub(crate) scripts: Scripts,
    pub(crate) actions: Vec<Action>,
    pub(crate) owners: BTreeMap<LinkId, Owner>,
    pub(crate) links_made: u64,
    /// The earliest time to come that [`Self::is_due`] has been asked about.
    pub(crate) wake: Time,
}

impl World {
    /// Whether `at` has come. If not, whoever asks is run again then, so no deadline has to be
    /// stated twice.
    pub(crate) fn is_due(&mut self, at: Time) -> bool {
        if at > self.now {
            self.wake = self.wake.min(at);
        }
        at <= self.now
    }

    /// Runs `work`, and returns when it wants to run again.
    pub(crate) fn next_wake_of(&mut self, work: impl FnOnce(&mut Self)) -> Time {
        self.wake = Time::NEVER;
        work(self);
        self.wake
    }

    pub(crate) fn announce(&mut self, name: &'static str, text: String) {
        self.actions.push(Action::Announce(Event::new(name, text)));
    }

    pub(crate) fn adopt_epoch(&mut self, epoch: Epoch) {
        if epoch > self.current_epoch {
            (self.current_epoch, self.is_saved) = (epoch, false);
            self.announce("+new-epoch", epoch.to_string());
        }
    }

    pub(crate) fn look_up(&mut self, address: &Address) {
        if self.names.want(address, self.now) {
            self.actions.push(Action::Resolve(address.host.clone()));
        }
    }

    /// Whether the settings allow this kind of address.
    pub(crate) fn accepts(&self, address: &Address) -> bool {
        self.options.resolve_hostnames || address.ip().is_some()
    }

    /// An address as clients, other sentinels and data nodes are told it.
    pub(crate) fn shown(&self, address: &Address) -> Address {
        if self.options.announce_hostnames { address.clone() } else { self.names.numeric(address) }
    }

    pub(crate) fn pass(&mut self, point: CrashPoint) {
        if self.crash_points.contains(&point) {
            self.actions.push(Action::Crash);
        }
    }
}
