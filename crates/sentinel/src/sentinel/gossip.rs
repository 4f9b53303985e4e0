//! What sentinels tell each other: hellos, opinions and votes.

use ochre_time::Time;

use super::Sentinel;
use crate::group::Group;
use crate::identity::{Address, Epoch, RunId};
use crate::link::Request;
use crate::peer::{Peer, Voter};
use crate::wire::{Hello, Opinion, Response, Vote};

const MOST_VOTERS: usize = 256;

/// The reply to SENTINEL IS-MASTER-DOWN-BY-ADDR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    pub is_down: bool,
    /// The latest vote that is on disk.
    pub vote: Option<(RunId, Epoch)>,
}

impl Sentinel {
    fn group_at(&self, primary: &Address) -> Option<&Group> {
        let names = &self.world.names;
        let mut groups = self.groups.values();
        let exact = groups.clone().find(|group| group.primary().is_at(names, primary));
        exact.or_else(|| groups.find(|group| names.last_same(&group.primary().address, primary)))
    }

    /// Votes for the candidate if it may. [`Self::answer`] tells the vote once it has been saved.
    pub fn consider_candidate(&mut self, primary: &Address, leader: RunId, epoch: Epoch) {
        let name = self.group_at(primary).map(|group| group.name.clone());
        if let Some(group) = name.and_then(|name| self.groups.get_mut(&name)) {
            group.consider_candidate(&mut self.world, Vote { leader, epoch });
            group.wake = Time(0);
        }
    }

    pub fn answer(&self, primary: &Address) -> Answer {
        self.group_at(primary).map_or_else(Answer::default, |group| Answer {
            is_down: self.world.tilt_since.is_none() && group.primary().down_since.is_some(),
            vote: group.ballot.told().map(|vote| (vote.leader, vote.epoch)),
        })
    }

    pub(super) fn take_peer_reply(&mut self, from: RunId, request: Request, response: &Response) {
        if let Request::Opinion { group, primary, candidacy } = request
            && let Some(group) = self.groups.get_mut(&group)
            && group.primary().address == primary
            && let Some(opinion) = Opinion::parse(response)
        {
            group.take_opinion(&self.world, from, candidacy, opinion);
            group.wake = Time(0);
        }
    }

    /// Takes a hello that another sentinel has published straight to this one.
    pub fn hear(&mut self, hello: &[u8]) {
        if let Some(hello) = Hello::parse(hello) {
            self.take_hello(hello);
        }
    }

    pub(super) fn take_hello(&mut self, hello: Hello) {
        if hello.id == self.world.id || !self.groups.contains_key(&hello.group) {
            return;
        }
        if self.world.accepts(&hello.sender) {
            self.meet(&hello);
        }
        let world = &mut self.world;
        let Some(group) = self.groups.get_mut(&hello.group) else { return };
        world.adopt_epoch(hello.current_epoch.max(hello.config_epoch));
        // The sender may ask about the primary under this name.
        world.look_up(&hello.primary);
        if !group.yields_to(world, &hello) || !world.accepts(&hello.primary) {
            return;
        }
        (group.config_epoch, world.is_saved) = (hello.config_epoch, false);
        if group.primary().is_at(&world.names, &hello.primary) {
            // Any failover that this sentinel is busy with has been overtaken.
            group.forget_verdict(world.now);
        } else {
            let sender = group.describe_voter(world, hello.id, &hello.sender);
            group.announce(world, "+config-update-from", sender);
            group.run_reconfig_script(world, "observer", &hello.primary);
            group.switch_to(world, &hello.primary);
        }
    }

    /// Records the sender as a voter of the group. A sentinel is known by its id, wherever it is.
    fn meet(&mut self, hello: &Hello) {
        let Hello { id, sender, .. } = hello;
        let (now, round) = (self.world.now, self.world.timers.publish);
        match self.peers.get_mut(id) {
            Some(peer) if peer.address == *sender => peer.confirmed = now,
            // A sentinel with several addresses greets from each. One that works is kept.
            Some(peer) if peer.link.is_open() && now < peer.confirmed + round * 2 => {}
            _ => self.place_peer(hello),
        }
        let world = &mut self.world;
        let Some(group) = self.groups.get_mut(&hello.group) else { return };
        if let Some(voter) = group.voters.get_mut(id) {
            voter.heard = world.now;
            return;
        }
        if group.voters.len() < MOST_VOTERS {
            group.voters.insert(*id, Voter::new(world.now));
            group.announce(world, "+sentinel", group.describe_voter(world, *id, sender));
            group.greet_everyone_now();
        }
        self.review_peers();
    }

    fn place_peer(&mut self, Hello { id, sender, group, .. }: &Hello) {
        let world = &mut self.world;
        let Some(group) = self.groups.get(group) else { return };
        world.is_saved = false;
        let is_displaced = |other: &RunId, peer: &mut Peer| other != id && peer.address == *sender;
        if let Some(peer) = self.peers.get_mut(id) {
            let vacated = peer.move_to(world, sender.clone());
            peer.confirmed = world.now;
            let change = format!("ip {} port {} for {id}", sender.host, sender.port);
            group.announce_with(world, "+sentinel-address-switch", &change);
            // Whoever had the address is somewhere else now, and still counts towards a majority.
            for (other, peer) in &mut self.peers {
                if is_displaced(other, peer) {
                    peer.move_to(world, vacated.clone());
                }
            }
            return;
        }
        self.peers.insert(*id, Peer::new(sender.clone(), group.settings.down_after, world.now));
        // A new id at a known address is that sentinel, which has lost its state.
        for (other, mut peer) in self.peers.extract_if(.., is_displaced) {
            peer.link.close(world);
            for group in self.groups.values_mut() {
                if group.voters.remove(&other).is_some() {
                    let voter = group.describe_voter(world, other, sender);
                    group.announce(world, "+sentinel-invalid-addr", voter);
                }
            }
        }
    }

    /// After a change of the groups or their voters: drops the peers that no group has.
    pub(super) fn review_peers(&mut self) {
        self.world.is_saved = false;
        self.peers.retain(|id, peer| {
            let shared = self.groups.values().filter(|group| group.voters.contains_key(id));
            let patience = shared.map(|group| group.settings.down_after).min();
            match patience {
                Some(patience) => peer.patience = patience,
                None => peer.link.close(&mut self.world),
            }
            patience.is_some()
        });
    }
}
