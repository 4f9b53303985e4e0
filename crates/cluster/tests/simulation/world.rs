//! Hosts, their network and their disks, driven by one queue of events.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use bytes::BytesMut;
use ochre_cluster::{Action, Cluster, Input, LinkId, Message, NodeId, Revision, SlotSet, Time};
use ochre_protocol::Slot;

use crate::host::{BUS_PORT, Host, UNIX_ORIGIN, Upstream};
use crate::network::{End, Network, Packet};
use crate::referee::{Referee, disagreement};

/// Milliseconds after which something that could not get through tries again.
const RETRY: u64 = 200;

enum Event {
    Wake {
        host: usize,
    },
    Dial {
        from: End,
        to: String,
    },
    /// The first packet in a pipe arrives.
    Arrive {
        pipe: usize,
    },
    Tell {
        host: usize,
        run: u32,
        input: Input,
    },
    Written {
        host: usize,
        run: u32,
        revision: Revision,
        text: String,
    },
}

pub(crate) struct World {
    pub(crate) now: u64,
    pub(crate) random: fastrand::Rng,
    pub(crate) hosts: Vec<Host>,
    pub(crate) network: Network,
    pub(crate) referee: Referee,
    events: BTreeMap<(u64, u64), Event>,
    scheduled: u64,
}

impl World {
    /// Running nodes that know nothing of each other.
    pub(crate) fn new(seed: u64, size: usize, timeout: Duration) -> Self {
        let mut world = Self {
            now: 0,
            random: fastrand::Rng::with_seed(seed),
            hosts: (0..size).map(|index| Host::new(index, timeout)).collect(),
            network: Network::new(size),
            referee: Referee::default(),
            events: BTreeMap::new(),
            scheduled: 0,
        };
        (0..size).for_each(|host| world.start(host));
        world
    }

    /// The first `shards` hosts share the slots, and are given the others as replicas in turn.
    pub(crate) fn form(&mut self, shards: usize, limit: u64) {
        let size = self.hosts.len();
        for shard in 0..shards {
            let slots = Slot::all().filter(|slot| slot.index() * shards / Slot::COUNT == shard);
            self.command(shard, |node| node.add_slots(slots).unwrap());
        }
        let first = self.hosts[0].ip.to_string();
        for host in 1..size {
            assert!(self.command(host, |node| node.meet(first.as_bytes(), 6379, BUS_PORT)));
        }
        self.run_until(limit, "the nodes to meet", |world| {
            (0..size).all(|host| world.node(host).topology().nodes().len() == size)
        });
        for host in shards..size {
            let primary = self.id(host % shards);
            self.command(host, |node| node.replicate(primary.as_bytes(), false).unwrap());
        }
        self.settle(limit);
    }

    pub(crate) fn node(&self, host: usize) -> &Cluster {
        self.hosts[host].node.as_ref().unwrap()
    }

    pub(crate) fn id(&self, host: usize) -> NodeId {
        self.hosts[host].id().unwrap()
    }

    pub(crate) fn slots(&self, host: usize) -> SlotSet {
        self.node(host).topology().me().slots().clone()
    }

    pub(crate) fn is_awake(&self, host: usize) -> bool {
        self.hosts[host].node.is_some() && self.hosts[host].frozen_until <= self.now
    }

    pub(crate) fn start(&mut self, host: usize) {
        self.hosts[host].start(self.now, self.random.u64(..));
        self.command(host, |_| ());
    }

    /// With power, the kernel closes the process's connections.
    pub(crate) fn stop(&mut self, host: usize, has_power: bool) {
        let links = std::mem::take(&mut self.hosts[host].links);
        for pipe in links.into_values().flatten().filter(|_| has_power) {
            self.put(pipe, Packet::Close);
        }
        self.hosts[host].stop();
        self.hosts[host].has_power = has_power;
    }

    /// Breaks one of a host's connections, and loses what was under way on it.
    pub(crate) fn reset_a_link(&mut self, host: usize) {
        let pipes: Vec<_> = self.hosts[host].links.values().flatten().copied().collect();
        for pipe in self.random.choice(pipes).into_iter().flat_map(|pipe| [pipe, pipe ^ 1]) {
            self.network.pipes[pipe].packets.clear();
            self.put(pipe, Packet::Close);
        }
    }

    pub(crate) fn run_for(&mut self, millis: u64) {
        let end = self.now + millis;
        while let Some(entry) = self.events.first_entry().filter(|entry| entry.key().0 <= end) {
            let ((time, _), event) = entry.remove_entry();
            self.now = time;
            self.handle(event);
        }
        self.now = end;
    }

    /// Returns the milliseconds that it took.
    pub(crate) fn run_until(
        &mut self,
        limit: u64,
        what: &str,
        is_done: impl Fn(&Self) -> bool,
    ) -> u64 {
        let start = self.now;
        while !is_done(self) {
            assert!(self.now - start < limit, "gave up waiting for {what}\n{}", self.describe());
            self.run_for(100);
        }
        self.now - start
    }

    pub(crate) fn settle(&mut self, limit: u64) -> u64 {
        self.run_until(limit, "agreement", |world| disagreement(&world.hosts).is_none())
    }

    pub(crate) fn describe(&self) -> String {
        let tables =
            self.hosts.iter().flat_map(|host| &host.node).map(|it| it.describe_nodes(false));
        let tables: Vec<_> = tables.take(10).collect();
        format!("{}\n{}", disagreement(&self.hosts).unwrap_or_default(), tables.join("\n"))
    }

    fn schedule(&mut self, delay: u64, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now + delay, self.scheduled), event);
    }

    fn put(&mut self, pipe: usize, packet: Packet) {
        self.network.pipes[pipe].packets.push_back(packet);
        let delay = self.network.delay(&mut self.random);
        self.schedule(delay, Event::Arrive { pipe });
    }

    fn tell(&mut self, End { host, run, .. }: End, input: Input) {
        self.schedule(0, Event::Tell { host, run, input });
    }

    fn host_at(&self, address: &str) -> Option<usize> {
        let ip = address.parse::<IpAddr>().ok();
        self.hosts.iter().position(|it| Some(it.ip) == ip || it.settings.names.hostname == address)
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Wake { host } if self.hosts[host].wake_at != self.now => {}
            Event::Wake { host } if self.is_awake(host) => self.tick(host),
            Event::Wake { host } => {
                self.hosts[host].wake_at = self.now + RETRY;
                self.schedule(RETRY, event);
            }
            Event::Dial { from, to } => self.dial(from, to),
            Event::Arrive { pipe } => self.arrive(pipe),
            Event::Tell { host, run, .. } | Event::Written { host, run, .. }
                if self.hosts[host].run != run => {}
            Event::Tell { host, .. } | Event::Written { host, .. } if !self.is_awake(host) => {
                self.schedule(self.hosts[host].frozen_until - self.now, event);
            }
            Event::Tell { host, input, .. } => self.give(host, input),
            Event::Written { host, revision, text, .. } => {
                (self.hosts[host].disk, self.hosts[host].is_writing) = (text, false);
                self.command(host, |node| node.saved(revision));
            }
        }
    }

    fn dial(&mut self, from: End, to: String) {
        let caller = &self.hosts[from.host];
        if caller.run != from.run || !caller.links.contains_key(&from.link) {
            return;
        }
        let is_there =
            |host: &usize| self.hosts[*host].has_power && self.network.connects(from.host, *host);
        let Some(host) = self.host_at(&to).filter(is_there) else {
            return self.schedule(5 * RETRY, Event::Dial { from, to });
        };
        if self.hosts[host].node.is_none() {
            return self.tell(from, Input::Closed(from.link));
        }
        let link = LinkId::Inbound(self.network.pipes.len() as u64);
        let callee = End { host, run: self.hosts[host].run, link };
        let pipe = self.network.join(from, callee);
        for (end, other, pipe) in [(callee, from, pipe ^ 1), (from, callee, pipe)] {
            self.hosts[end.host].links.insert(end.link, Some(pipe));
            let (local, remote) = (self.hosts[end.host].ip, self.hosts[other.host].ip);
            self.tell(end, Input::Opened { link: end.link, local, remote });
        }
    }

    fn arrive(&mut self, pipe: usize) {
        let (from, to) = (self.network.pipes[pipe].from, self.network.pipes[pipe].to);
        let host = &self.hosts[to.host];
        if !self.network.passes(from, to.host) || !host.has_power {
            return self.schedule(RETRY, Event::Arrive { pipe });
        } else if host.frozen_until > self.now {
            return self.schedule(host.frozen_until - self.now, Event::Arrive { pipe });
        }
        let is_open = host.run == to.run && host.links.contains_key(&to.link);
        match self.network.pipes[pipe].packets.pop_front() {
            Some(Packet::Data(bytes)) if is_open => {
                let message = Message::take(&mut BytesMut::from(bytes)).unwrap().unwrap();
                self.give(to.host, Input::Received(to.link, Box::new(message)));
            }
            Some(Packet::Data(_)) => self.put(pipe ^ 1, Packet::Close),
            Some(Packet::Close) if is_open => self.give(to.host, Input::Closed(to.link)),
            Some(Packet::Close) | None => {}
        }
    }

    /// Only an election makes a replica a primary on an input.
    fn give(&mut self, host: usize, input: Input) {
        let winner = self.command(host, |node| {
            let was_replica = !node.topology().me().is_primary();
            node.handle(input);
            let me = node.topology().me();
            (was_replica && me.is_primary()).then(|| me.clone())
        });
        winner.iter().for_each(|winner| self.referee.see_win(winner));
    }

    /// A primary takes a write, and a replica catches up.
    fn tick(&mut self, index: usize) {
        let (now, node) = (Time(self.now), self.node(index));
        match (self.hosts[index].upstream, node.primary()) {
            (None, _) if !node.is_down() && !node.wants_pause() => {
                *self.hosts[index].data.offset.get_or_insert(0) += 1;
            }
            (Some((id, Upstream::DownSince(since))), Some(primary))
                if node.has_primary_answered_since(since) =>
            {
                let found = self.host_at(&primary.address.host);
                if let Some(host) =
                    found.filter(|it| self.is_awake(*it) && self.network.connects(index, *it))
                {
                    assert_eq!(self.id(host), id, "{index} is about to load another node's data");
                    self.hosts[index].upstream =
                        Some((id, Upstream::Up { host, run: self.hosts[host].run }));
                }
            }
            (Some((id, Upstream::Up { host, run })), _) => {
                if self.hosts[host].run == run && self.network.connects(index, host) {
                    let offset = self.hosts[host].data.offset.or(Some(0));
                    (self.hosts[index].data.offset, self.hosts[index].data.synced_at) =
                        (offset, Some(now));
                } else {
                    self.hosts[index].upstream = Some((id, Upstream::DownSince(now)));
                    self.hosts[index].data.synced_at = None;
                }
            }
            _ => {}
        }
        self.command(index, |_| ());
    }

    /// Lets a node do something, and carries out what follows, as the server would.
    pub(crate) fn command<T>(&mut self, index: usize, act: impl FnOnce(&mut Cluster) -> T) -> T {
        let (host, now) = (&mut self.hosts[index], self.now);
        let node = host.node.as_mut().unwrap();
        node.set_time(Time(now), UNIX_ORIGIN + now);
        node.set_data(host.data);
        let outcome = act(node);
        // A process that wakes may read all that has piled up before it looks at its timers.
        let is_waking = now > 0 && now == host.frozen_until;
        let Time(wake_at) = if is_waking { Time(now + 1) } else { node.advance() };
        host.data.is_paused = node.wants_pause();
        let primary = node.topology().me().primary();
        if primary != host.upstream.map(|(id, _)| id) {
            host.upstream = primary.map(|id| (id, Upstream::DownSince(Time(now))));
            host.data.synced_at = None;
        }
        let (actions, run) = (node.take_actions(), host.run);
        if let Some((revision, text)) = (!host.is_writing).then(|| node.unsaved()).flatten() {
            host.is_writing = true;
            let delay = self.random.u64(1..=host.longest_write);
            self.schedule(delay, Event::Written { host: index, run, revision, text });
        }
        // A tick that has been done along with an input still has its model of the data to run.
        if self.hosts[index].wake_at <= now {
            self.hosts[index].wake_at = wake_at;
            self.schedule(wake_at - now, Event::Wake { host: index });
        }
        actions.into_iter().for_each(|action| self.perform(index, action));
        outcome
    }

    fn perform(&mut self, index: usize, action: Action) {
        let host = &mut self.hosts[index];
        match action {
            Action::Connect { link, host: to, .. } => {
                host.links.insert(link, None);
                let from = End { host: index, run: host.run, link };
                let delay = self.network.delay(&mut self.random);
                self.schedule(delay, Event::Dial { from, to });
            }
            Action::Send(link, bytes) => {
                self.referee.see_message(index, host, &bytes);
                let pipe = host.links[&link].expect("a message on a link that is not open");
                self.put(pipe, Packet::Data(bytes));
            }
            Action::Close(link) => {
                if let Some(pipe) = host.links.remove(&link).flatten() {
                    self.put(pipe, Packet::Close);
                }
            }
            Action::Resolve(name) => {
                let run = host.run;
                let ips = self.host_at(&name).map(|it| self.hosts[it].ip).into_iter().collect();
                self.schedule(
                    10,
                    Event::Tell { host: index, run, input: Input::Resolved(name, ips) },
                );
            }
            Action::Deliver(_) => {}
        }
    }
}
