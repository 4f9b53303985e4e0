//! The sentinel as a whole: it routes input to groups and peers, and runs them when they are due.

mod admin;
mod gossip;
mod report;
mod saving;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ochre_time::Time;

pub use self::admin::Refusal;
pub use self::gossip::Answer;
pub use self::report::Fields;
use self::saving::Saving;
use crate::group::Group;
use crate::identity::RunId;
use crate::io::{Input, LinkId};
use crate::link::Request;
use crate::peer::{Peer, Peers};
use crate::plan::{GroupPlan, Login, Plan, SavedState};
use crate::timers::Timers;
use crate::wire::{Response, words};
use crate::world::{Owner, World};

/// The longest pause between calls of [`Sentinel::advance`]. A far longer one means TILT.
const HEARTBEAT: Duration = Duration::from_millis(100);

pub struct Setup {
    pub configured: Plan,
    pub saved: Option<SavedState>,
    /// Where other sentinels reach this one.
    pub port: u16,
    /// The sentinel's own password, which it tries on the others unless `sentinel-pass` is set.
    pub password: Vec<u8>,
    /// A new sentinel's id comes from this, so it must differ between sentinels.
    pub seed: u64,
}

pub struct Sentinel {
    world: World,
    groups: BTreeMap<String, Group>,
    peers: Peers,
    configured: Plan,
    password: Vec<u8>,
    saving: Saving,
}

impl Sentinel {
    pub fn new(Setup { configured, saved, port, password, seed }: Setup, now: Time) -> Self {
        let plan = saved.map_or_else(|| configured.clone(), |saved| saved.merge(&configured));
        let mut random = fastrand::Rng::with_seed(seed);
        let epochs = plan.groups.values().map(|group| group.config_epoch.max(group.voted_epoch));
        let world = World {
            now,
            id: plan.id.unwrap_or_else(|| RunId::random(&mut random)),
            port,
            current_epoch: epochs.fold(plan.current_epoch, Ord::max),
            options: plan.options,
            timers: Timers::default(),
            tilt_since: None,
            crash_points: Vec::new(),
            is_saved: false,
            random,
            names: Default::default(),
            scripts: Default::default(),
            actions: Vec::new(),
            owners: BTreeMap::new(),
            links_made: 0,
            wake: Time::NEVER,
        };
        let (groups, peers, saving) = (BTreeMap::new(), Peers::new(), Saving::default());
        let mut sentinel = Self { world, groups, peers, configured, password, saving };
        plan.groups.into_iter().for_each(|(name, group)| sentinel.add_group(name, group));
        sentinel
    }

    fn add_group(&mut self, name: String, mut plan: GroupPlan) {
        let world = &mut self.world;
        plan.sentinels.remove(&world.id);
        for (id, address) in &plan.sentinels {
            let peer = || Peer::new(address.clone(), plan.settings.down_after, world.now);
            self.peers.entry(*id).or_insert_with(peer);
        }
        let group = Group::new(name.clone(), plan, world.now);
        group.announce_with(world, "+monitor", &format!("quorum {}", group.settings.quorum));
        self.groups.insert(name, group);
        self.review_peers();
    }

    /// Tells the time. Call it before anything else whenever time has passed.
    pub fn set_time(&mut self, now: Time) {
        let world = &mut self.world;
        let has_jumped = now < world.now || now > world.now + world.timers.tilt_trigger;
        // After a long wait for the disk, what it knows is as old as after a stall.
        let has_stalled =
            self.saving.waits_since().is_some_and(|at| now > at + world.timers.tilt_trigger);
        world.now = now;
        if has_jumped || has_stalled {
            if world.tilt_since.replace(now).is_none() || has_jumped {
                world.announce("+tilt", "#tilt mode entered".into());
            }
        } else if world.tilt_since.take_if(|since| now >= *since + world.timers.tilt).is_some() {
            world.announce("-tilt", "#tilt mode exited".into());
            self.wake_all();
        }
    }

    fn wake_all(&mut self) {
        self.groups.values_mut().for_each(|group| group.wake = Time(0));
        self.peers.values_mut().for_each(|peer| peer.wake = Time(0));
    }

    pub fn handle(&mut self, input: Input) {
        let world = &mut self.world;
        match input {
            Input::Connected { link, local, remote } => {
                self.connected(link, [local, remote].map(|ip| ip.to_canonical()));
            }
            Input::Received(link, response) => self.received(link, response),
            Input::Closed(link) => self.disconnected(link),
            Input::Resolved(host, ips) => world.names.resolved(&host, ips),
            Input::ScriptStarted { script, pid } => {
                world.actions.extend(world.scripts.started(script, pid));
            }
            Input::ScriptEnded(script, end) => {
                world.actions.extend(world.scripts.ended(script, end, world.now, &world.timers));
            }
        }
    }

    /// Finds whom a connection belongs to, and has that run at the next advance.
    fn addressee(&mut self, link: LinkId) -> Option<(Addressee<'_>, &mut World)> {
        let addressee = match self.world.owners.get(&link)? {
            Owner::Group(name) => {
                let group = self.groups.get_mut(name)?;
                group.wake = Time(0);
                Addressee::Group(group)
            }
            Owner::Peer(id) => {
                let peer = self.peers.get_mut(id)?;
                peer.wake = Time(0);
                Addressee::Peer(*id, peer)
            }
        };
        Some((addressee, &mut self.world))
    }

    fn connected(&mut self, link: LinkId, ends: [IpAddr; 2]) {
        let options = &self.world.options;
        let (user, password) = if options.password.is_empty() {
            (Vec::new(), self.password.clone())
        } else {
            (options.user.clone(), options.password.clone())
        };
        match self.addressee(link) {
            Some((Addressee::Group(group), world)) => group.connected(world, link, ends),
            Some((Addressee::Peer(id, peer), world)) => {
                let [local, remote] = ends;
                world.names.connected(&peer.address.host, remote);
                peer.link.opened(local);
                peer.link.authenticate(world, b"AUTH", Login { user: &user, password: &password });
                peer.link.send(world, Request::Identity, words!["SENTINEL", "MYID"]);
                peer.link.introduce(world, b"CLIENT", "cmd");
                let shared = self.groups.values_mut().filter(|g| g.voters.contains_key(&id));
                shared.for_each(|group| group.wake = Time(0));
            }
            None => {}
        }
    }

    fn received(&mut self, link: LinkId, response: Response) {
        match self.addressee(link) {
            Some((Addressee::Group(group), world)) => {
                if let Some(hello) = group.receive(world, link, response) {
                    self.take_hello(hello);
                }
            }
            Some((Addressee::Peer(id, peer), world)) => {
                match peer.link.receive(world.now, &peer.address, &response) {
                    Some((Request::Identity, _)) => peer.check_identity(world, id, &response),
                    Some((request, _)) => self.take_peer_reply(id, request, &response),
                    None => {}
                }
            }
            None => {}
        }
    }

    fn disconnected(&mut self, link: LinkId) {
        match self.addressee(link) {
            Some((Addressee::Group(group), world)) => group.disconnected(world, link),
            Some((Addressee::Peer(_, peer), world)) => peer.link.close(world),
            None => {}
        }
    }

    /// Does what is due, and returns the time by which to call again.
    pub fn advance(&mut self) -> Time {
        let (now, world) = (self.world.now, &mut self.world);
        let mut next = now + HEARTBEAT.min(world.timers.tilt_trigger / 4);
        if self.saving.waits_since().is_some() {
            return next.max(now + Duration::from_millis(1));
        }
        for (id, peer) in &mut self.peers {
            if peer.wake <= now {
                peer.wake = world.next_wake_of(|world| {
                    peer.link.keep_up(world, &peer.address, peer.patience, || Owner::Peer(*id));
                    peer.link.ping_if_due(world, b"PING", peer.patience);
                    world.is_due(now + world.timers.ping);
                });
            }
            next = next.min(peer.wake);
        }
        for group in self.groups.values_mut() {
            if group.wake <= now {
                group.wake = world.next_wake_of(|world| {
                    group.advance(world, &mut self.peers);
                    world.is_due(now + world.timers.ping);
                });
            }
            next = next.min(group.wake);
        }
        world.scripts.advance(now, &world.timers, &mut world.actions);
        next.max(now + Duration::from_millis(1))
    }
}

enum Addressee<'a> {
    Group(&'a mut Group),
    Peer(RunId, &'a mut Peer),
}
