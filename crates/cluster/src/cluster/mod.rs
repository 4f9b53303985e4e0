//! The state machine. Each file of this folder is one part of the protocol.

mod admin;
mod availability;
mod claims;
mod election;
mod failure;
mod gossip;
mod imports;
mod links;
mod locating;
mod lost;
mod manual;
mod membership;
mod orphans;
mod receive;
mod report;
mod resharding;
mod roles;
mod send;
mod standing;
mod voting;

use std::time::Duration;

use ochre_time::Time;

use self::availability::Availability;
use self::imports::Imports;
pub use self::links::MOST_STRANGERS;
pub use self::manual::Failover;
use self::membership::Membership;
pub use self::report::Placement;
pub use self::resharding::SlotChange;
use self::standing::{Election, Freshness, Manual};
use crate::bus::{Bus, Revision};
use crate::identity::NodeId;
use crate::io::{Action, Input};
use crate::listing::{Purpose, SavedState};
use crate::node::{Health, Node};
use crate::settings::Settings;
use crate::slot_set::SlotSet;
use crate::topology::Topology;
use crate::wall_clock::WallClock;

const TICK: Duration = Duration::from_millis(100);
const SECOND: Duration = Duration::from_secs(1);

pub struct Setup {
    pub settings: Settings,
    pub saved: Option<SavedState>,
    pub seed: u64,
}

/// What the state machine needs to know of the dataset and its replication.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Data {
    /// `None` while the data has no place in a replication history.
    pub offset: Option<u64>,
    /// When a replica last heard from its primary, if its link works.
    pub synced_at: Option<Time>,
    pub has_keys: bool,
    pub is_loading: bool,
    /// A replica has met a write that it cannot apply.
    pub is_halted: bool,
    /// Writes are held back, as [`Cluster::wants_pause`] has asked.
    pub is_paused: bool,
}

pub struct Cluster {
    settings: Settings,
    topology: Topology,
    bus: Bus,
    now: Time,
    unix_millis: u64,
    random: fastrand::Rng,
    next_tick: Time,
    next_second: Time,
    data: Data,
    freshness: Freshness,
    membership: Membership,
    availability: Availability,
    election: Election,
    manual: Manual,
    imports: Imports,
    handed_over: SlotSet,
    /// Every node is to hear from this one at once.
    has_news: bool,
    /// Whether a connection has shown this node its own address, in this run.
    knows_own_host: bool,
}

impl Cluster {
    pub fn new(Setup { settings, saved, seed }: Setup, now: Time, unix_millis: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut topology = saved.map(|saved| saved.0).unwrap_or_else(|| {
            let mut me = Node::new(NodeId::random(&mut random), settings.address.clone());
            me.shard = NodeId::random(&mut random);
            Topology::new(me)
        });
        topology
            .nodes_mut()
            .filter(|it| it.has_failed())
            .for_each(|it| it.health = Health::Failed(now));
        topology.me_mut().health = Health::Fine;
        let mut cluster = Self {
            settings: settings.clone(),
            availability: Availability::at_start(now),
            topology,
            bus: Bus::default(),
            now,
            unix_millis,
            random,
            next_tick: now,
            next_second: now,
            data: Data::default(),
            freshness: Freshness::Unknown,
            membership: Membership::default(),
            election: Election::Idle,
            manual: Manual::None,
            imports: Imports::default(),
            handed_over: SlotSet::default(),
            has_news: false,
            knows_own_host: false,
        };
        cluster.adopt(settings);
        cluster.bus.commit();
        cluster.assess();
        cluster
    }

    pub fn configure(&mut self, settings: Settings) {
        if settings != self.settings {
            self.adopt(settings);
            self.bus.touch();
            self.has_news = true;
            self.assess();
        }
    }

    fn adopt(&mut self, settings: Settings) {
        let me = self.topology.me_mut();
        let learned = std::mem::replace(&mut me.address, settings.address.clone()).host;
        if !self.settings.address.host.is_empty() {
            self.knows_own_host = false;
        } else if me.address.host.is_empty() {
            me.address.host = learned;
        }
        (me.names, me.no_failover) = (settings.names.clone(), settings.no_failover);
        self.settings = settings;
    }

    /// To be called before anything else that happens at a new time.
    pub fn set_time(&mut self, now: Time, unix_millis: u64) {
        // The two clocks round differently, which must not make reported times jitter.
        let expected = self.unix_millis + now.0.saturating_sub(self.now.0);
        self.unix_millis = if expected.abs_diff(unix_millis) <= 2 { expected } else { unix_millis };
        let absence = now - self.now.max(self.next_tick);
        self.now = now.max(self.now);
        if absence > TICK {
            self.excuse_links(absence);
        }
        if self.now > self.stalls_at() {
            self.recover_from_stall();
        }
    }

    /// A timeout after its last tick, a node may have been given up by the others.
    fn stalls_at(&self) -> Time {
        self.next_tick + self.settings.node_timeout.saturating_sub(TICK).max(TICK)
    }

    pub fn set_data(&mut self, data: Data) {
        self.data = data;
        self.follow_data();
    }

    pub fn handle(&mut self, input: Input) {
        match input {
            Input::Opened { link, local, remote } => self.link_opened(link, local, remote),
            Input::Received(link, message) => self.receive(link, *message),
            Input::Closed(link) => self.drop_link(link),
            Input::Resolved(name, ips) => self.name_resolved(&name, &ips),
        }
    }

    /// Does what is due. Returns when to call it again if nothing arrives.
    pub fn advance(&mut self) -> Time {
        if self.now >= self.next_tick {
            self.next_tick = self.now + TICK;
            self.tend_handshakes();
            self.tend_links();
            self.send_pings();
            self.detect_failures();
        }
        if self.now >= self.next_second {
            self.next_second = self.now + SECOND;
            self.ping_someone();
            self.consider_migrating();
            self.membership.lift_old_bans(self.now);
            self.imports.forget_old(self.now);
        }
        self.advance_manual_failover();
        self.advance_election();
        self.assess();
        if std::mem::take(&mut self.has_news) {
            self.announce();
        }
        self.next_tick
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.bus.actions)
    }

    /// The slots that the target of their move has taken. `redis-cli --cluster fix` has it do so
    /// before the last keys have left, so any that are still here are the only copies.
    pub fn take_handed_over_slots(&mut self) -> SlotSet {
        std::mem::take(&mut self.handed_over)
    }

    pub fn revision(&self) -> Revision {
        self.bus.revision
    }

    pub fn saved_revision(&self) -> Revision {
        self.bus.saved
    }

    /// The new text of `nodes.conf`, if the last that was saved is out of date.
    pub fn unsaved(&self) -> Option<(Revision, String)> {
        let text = || self.listing(Purpose::File, self.settings.tls).lines();
        (self.bus.revision > self.bus.saved).then(|| (self.bus.revision, text()))
    }

    /// Says that the text of this revision is on disk.
    pub fn saved(&mut self, revision: Revision) {
        self.bus.note_saved(revision);
    }

    fn clock(&self) -> WallClock {
        WallClock { now: self.now, unix_millis: self.unix_millis }
    }

    fn my_id(&self) -> NodeId {
        self.topology.me().id
    }

    fn is_other_node(&self, id: NodeId) -> bool {
        id != self.my_id() && self.topology.get(id).is_some()
    }

    /// Whether `time` is no more than `span` ago.
    fn is_within(&self, span: Duration, time: Option<Time>) -> bool {
        time.is_some_and(|time| self.now - time <= span)
    }

    /// The ids of the other nodes that pass a test.
    fn others_where(&self, test: impl Fn(&Node) -> bool) -> Vec<NodeId> {
        self.topology.others().filter(|node| test(node)).map(|node| node.id).collect()
    }
}
