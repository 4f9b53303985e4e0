//! Other sentinels: one connection to each, and what each has said about a group.

use std::collections::BTreeMap;
use std::time::Duration;

use ochre_time::Time;

use crate::identity::{Address, Epoch, RunId};
use crate::link::Link;
use crate::wire::{Response, Vote};
use crate::world::World;

/// Shared by all the groups that the other sentinel watches too.
pub(crate) struct Peer {
    pub(crate) address: Address,
    /// When it last greeted from that address.
    pub(crate) confirmed: Time,
    pub(crate) link: Link,
    /// Another sentinel that was last found at that address in its place.
    pub(crate) stranger: Option<RunId>,
    /// The shortest `down-after-milliseconds` of those groups.
    pub(crate) patience: Duration,
    pub(crate) wake: Time,
}

pub(crate) type Peers = BTreeMap<RunId, Peer>;

impl Peer {
    pub(crate) fn new(address: Address, patience: Duration, now: Time) -> Self {
        Self { address, confirmed: now, link: Link::new(now), stranger: None, patience, wake: now }
    }

    /// Takes the reply to SENTINEL MYID, which comes before any opinion. An address may have passed
    /// to another sentinel, or to this one, whose vote would then count twice. A sentinel that is
    /// too old for the command is taken on trust.
    pub(crate) fn check_identity(&mut self, world: &mut World, id: RunId, response: &Response) {
        let Response::Text(text) = response else { return };
        let stranger = RunId::parse(text).filter(|found| *found != id);
        if let Some(found) = stranger {
            if self.stranger != stranger {
                tracing::warn!("The sentinel at {} is {found}, and not {id}", self.address);
            }
            self.link.close(world);
        }
        self.stranger = stranger;
    }

    /// Returns the old address.
    pub(crate) fn move_to(&mut self, world: &mut World, address: Address) -> Address {
        self.link.close(world);
        self.wake = Time(0);
        std::mem::replace(&mut self.address, address)
    }
}

/// Another sentinel as a member of one group.
#[derive(Default)]
pub(crate) struct Voter {
    pub(crate) down_since: Option<Time>,
    pub(crate) heard: Time,
    pub(crate) greeted: Option<Time>,
    pub(crate) asked: Option<Time>,
    /// When it last said that the primary is down, unless it has said otherwise since.
    pub(crate) agreed: Option<Time>,
    pub(crate) vote: Option<Vote>,
    /// An epoch in which it agreed that the primary is down, and yet gave no vote.
    pub(crate) abstained: Option<Epoch>,
}

impl Voter {
    pub(crate) fn new(now: Time) -> Self {
        Self { heard: now, ..Self::default() }
    }
}
