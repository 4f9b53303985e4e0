//! One primary with its replicas, and the other sentinels that watch it.

mod election;
mod failover;
mod health;
mod observe;
mod phase;
mod repair;
mod repoint;
mod selection;

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use ochre_time::Time;

use self::election::Ballot;
pub(crate) use self::phase::{Failover, Phase, Progress};
use crate::event::{Event, Severity};
use crate::identity::{Address, Epoch, RunId};
use crate::io::Action;
use crate::link::{Link, Request};
use crate::node::Node;
use crate::peer::{Peers, Voter};
use crate::plan::{GroupPlan, Settings};
use crate::wire::{HELLO_CHANNEL, Hello, Role, UpstreamLink, words};
use crate::world::World;

/// The place of the primary in [`Group::nodes`].
pub(crate) const PRIMARY: usize = 0;
/// How often a node is asked for INFO while a decision waits for its answer.
const URGENT_INFO_PERIOD: Duration = Duration::from_millis(100);
/// For how long after a primary's restart its replicas are watched that closely.
const REBOOT_WATCH: Duration = Duration::from_secs(3);

pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) settings: Settings,
    pub(crate) config_epoch: Epoch,
    /// The primary, then the replicas.
    pub(crate) nodes: Vec<Node>,
    pub(crate) voters: BTreeMap<RunId, Voter>,
    pub(crate) ballot: Ballot,
    /// Since when a quorum has held the primary to be down.
    pub(crate) agreed_down_since: Option<Time>,
    /// The primary answers, but has come back from a restart without the data.
    has_lost_data: bool,
    pub(crate) failover: Option<Failover>,
    /// This sentinel does not stand for election before then.
    quiet_until: Time,
    pub(crate) wake: Time,
}

impl Group {
    pub(crate) fn new(name: String, plan: GroupPlan, now: Time) -> Self {
        let mut nodes = vec![Node::new(plan.primary, Role::Primary, now)];
        nodes.extend(plan.replicas.into_iter().map(|at| Node::new(at, Role::Replica, now)));
        Self {
            name,
            settings: plan.settings,
            config_epoch: plan.config_epoch,
            nodes,
            voters: plan.sentinels.into_keys().map(|id| (id, Voter::new(now))).collect(),
            ballot: Ballot::restored(plan.voted_epoch),
            agreed_down_since: None,
            has_lost_data: false,
            failover: None,
            quiet_until: now,
            wake: now,
        }
    }

    pub(crate) fn plan(&self, peers: &Peers) -> GroupPlan {
        let primary = self.announced_primary();
        let addresses = self.nodes.iter().map(|node| &node.address);
        let address_of = |id: &RunId| Some((*id, peers.get(id)?.address.clone()));
        GroupPlan {
            settings: self.settings.clone(),
            primary: primary.clone(),
            config_epoch: self.config_epoch,
            voted_epoch: self.ballot.epoch,
            replicas: addresses.filter(|address| *address != primary).cloned().collect(),
            sentinels: self.voters.keys().filter_map(address_of).collect(),
        }
    }

    pub(crate) fn primary(&self) -> &Node {
        &self.nodes[PRIMARY]
    }

    pub(crate) fn replicas(&self) -> impl ExactSizeIterator<Item = (usize, &Node)> + Clone {
        self.nodes.iter().enumerate().skip(1)
    }

    /// The primary that `config_epoch` stands for. A leader names the replica that it has promoted
    /// at once, while it is still repointing the others.
    pub(crate) fn announced_primary(&self) -> &Address {
        match &self.failover {
            Some(Failover { phase: Phase::Repointing { promoted, .. }, .. }) => promoted,
            _ => &self.primary().address,
        }
    }

    /// Whether the hello's configuration replaces this one. SENTINEL FAILOVER holds no election, so
    /// two can come of one epoch. Both sides then keep the primary with the lower address.
    pub(crate) fn yields_to(&self, world: &World, hello: &Hello) -> bool {
        let own = self.announced_primary();
        let is_rival =
            |node: &Node| node.address != *own && node.is_at(&world.names, &hello.primary);
        match hello.config_epoch.cmp(&self.config_epoch) {
            Ordering::Equal if self.config_epoch > Epoch::default() => {
                hello.primary < world.shown(own)
                    && !world.names.last_same(own, &hello.primary)
                    && self.nodes.iter().any(is_rival)
            }
            order => order.is_gt(),
        }
    }

    fn position(&self, address: &Address) -> Option<usize> {
        self.nodes.iter().position(|node| node.address == *address)
    }

    pub(crate) fn advance(&mut self, world: &mut World, peers: &mut Peers) {
        self.watch_nodes(world);
        if world.tilt_since.is_none() {
            self.judge_nodes(world);
            self.judge_voters(world, peers);
            self.judge_agreement(world);
            self.stand_if_due(world, peers);
            while self.step_failover(world) {}
            self.ask_voters(world, peers);
        }
        self.send_hellos(world, peers);
    }

    fn watch_nodes(&mut self, world: &mut World) {
        let primary = self.primary();
        let is_in_doubt = !primary.is_reachable() || primary.role == Role::Replica;
        let is_deciding = self.failover.as_ref().is_some_and(|f| f.phase != Phase::Electing)
            || primary.rebooted.is_some_and(|at| world.now < at + REBOOT_WATCH);
        let (usual, close) = (world.timers.info, world.timers.info.min(Duration::from_secs(1)));
        for (at, node) in self.nodes.iter_mut().enumerate() {
            let is_adrift = at != PRIMARY
                && (node.role == Role::Primary || node.upstream.link != UpstreamLink::Up);
            let period = match () {
                () if is_deciding => URGENT_INFO_PERIOD,
                () if is_in_doubt || is_adrift => close,
                () => usual,
            };
            node.watch(world, &self.name, &self.settings, period);
        }
    }

    fn send_hellos(&mut self, world: &mut World, peers: &mut Peers) {
        let primary = self.announced_primary().clone();
        let (name, config_epoch) = (&self.name, self.config_epoch);
        let greet =
            |world: &mut World, link: &mut Link, last: &mut Option<Time>, publish: &[u8]| {
                let Some(local) = link.local_ip() else { return };
                if last.is_some_and(|at| !world.is_due(at + world.timers.publish)) {
                    return;
                }
                let host = world.options.announce_ip.clone().unwrap_or_else(|| local.to_string());
                let port = Some(world.options.announce_port).filter(|port| *port != 0);
                let hello = Hello {
                    sender: Address { host, port: port.unwrap_or(world.port) },
                    id: world.id,
                    current_epoch: world.current_epoch,
                    group: name.clone(),
                    primary: world.shown(&primary),
                    config_epoch,
                };
                link.send(world, Request::Hello, words![publish, HELLO_CHANNEL, hello.to_string()]);
                *last = Some(world.now);
            };
        // A primary that is handing over holds back a PUBLISH, and all that is sent after it.
        let spares_primary = self.failover.as_ref().is_some_and(Failover::may_hand_over);
        for node in self.nodes.iter_mut().skip(usize::from(spares_primary)) {
            greet(world, &mut node.commands, &mut node.greeted, self.settings.command("PUBLISH"));
        }
        for (id, voter) in &mut self.voters {
            if let Some(peer) = peers.get_mut(id) {
                greet(world, &mut peer.link, &mut voter.greeted, b"PUBLISH");
            }
        }
    }

    pub(crate) fn greet_everyone_now(&mut self) {
        self.nodes.iter_mut().for_each(|node| node.greeted = None);
        self.voters.values_mut().for_each(|voter| voter.greeted = None);
        self.wake = Time(0);
    }

    /// Makes the node at `address` the primary, and the old one a replica.
    pub(crate) fn switch_to(&mut self, world: &mut World, address: &Address) {
        let known = self.nodes.iter().position(|node| node.is_at(&world.names, address));
        let at = known.unwrap_or_else(|| {
            self.nodes.push(Node::new(address.clone(), Role::Primary, world.now));
            self.nodes.len() - 1
        });
        let [old, new] = [PRIMARY, at].map(|at| world.shown(&self.nodes[at].address).spaced());
        self.announce(world, "+switch-master", format!("{} {old} {new}", self.name));
        self.nodes.swap(PRIMARY, at);
        self.nodes[PRIMARY].role = Role::Primary;
        self.nodes[PRIMARY].upstream = Default::default();
        for node in &mut self.nodes {
            node.give_time_to_settle(world.now);
            (node.down_since, node.info_asked, node.rebooted) = (None, None, None);
        }
        self.forget_verdict(world.now);
        self.replicas().for_each(|(at, _)| self.announce_node(world, "+slave", at));
        self.greet_everyone_now();
        world.is_saved = false;
    }

    /// Drops all that was concluded about the primary, and any failover.
    pub(crate) fn forget_verdict(&mut self, now: Time) {
        (self.agreed_down_since, self.failover, self.has_lost_data) = (None, None, false);
        self.quiet_until = now;
        self.voters.values_mut().for_each(|voter| (voter.agreed, voter.asked) = (None, None));
    }

    pub(crate) fn run_reconfig_script(&self, world: &mut World, part: &str, new: &Address) {
        let script = &self.settings.reconfig_script;
        if !script.is_empty() {
            let mut command = words![script, self.name, part, "start"];
            for address in [&self.primary().address, new].map(|address| world.shown(address)) {
                command.extend(words![address.host, address.port.to_string()]);
            }
            world.scripts.schedule(command);
        }
    }

    pub(crate) fn announce(&self, world: &mut World, name: &'static str, text: String) {
        let election = match name {
            "+try-failover" => Some(world.current_epoch),
            "+vote-for-leader" => Some(self.ballot.epoch),
            "+config-update-from" | "+switch-master" => Some(self.config_epoch),
            _ => self.failover.as_ref().map(|failover| failover.epoch),
        };
        let event = Event { group: Some(self.name.clone()), election, ..Event::new(name, text) };
        let script = &self.settings.notification_script;
        if event.severity == Severity::Warning && !script.is_empty() {
            world.scripts.schedule(words![script, name, event.text]);
        }
        world.actions.push(Action::Announce(event));
    }

    pub(crate) fn announce_node(&self, world: &mut World, name: &'static str, at: usize) {
        self.announce(world, name, self.describe_node(world, at));
    }

    /// Announces an event about the primary, with more words after its description.
    pub(crate) fn announce_with(&self, world: &mut World, name: &'static str, more: &str) {
        self.announce(world, name, format!("{} {more}", self.describe_node(world, PRIMARY)));
    }

    fn describe_node(&self, world: &World, at: usize) -> String {
        let primary = format!("{} {}", self.name, world.shown(&self.primary().address).spaced());
        if at == PRIMARY {
            return format!("master {primary}");
        }
        let address = world.shown(&self.nodes[at].address);
        format!("slave {address} {} @ {primary}", address.spaced())
    }

    pub(crate) fn describe_voter(&self, world: &World, id: RunId, address: &Address) -> String {
        let [own, primary] = [address, &self.primary().address].map(|at| world.shown(at).spaced());
        format!("sentinel {id} {own} @ {} {primary}", self.name)
    }
}
