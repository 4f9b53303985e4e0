//! The hosts of one run, and the loop that moves time from one happening to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ochre_sentinel::{Action, Input, LinkId, Plan, Response};

use crate::data_node::DataNode;
use crate::network::{Connection, Host, Network, Packet};
use crate::referee::Referee;
use crate::watcher::{USUAL_WRITE_TIME, Watcher};

const REPLICATION_PERIOD: u64 = 250;

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) nodes: usize,
    pub(crate) watchers: usize,
    pub(crate) quorum: usize,
    /// As with containers: a node's name resolves only while it runs, to a new address each time.
    pub(crate) uses_names: bool,
}

pub(crate) struct Deployment {
    seed: u64,
    shape: Shape,
    pub(crate) nodes: Vec<DataNode>,
    pub(crate) watchers: Vec<Watcher>,
    pub(crate) network: Network,
    pub(crate) referee: Referee,
    /// The connections that their clients still want.
    dialled: BTreeMap<(Host, LinkId), Connection>,
    /// Those that their servers hold.
    accepted: BTreeSet<Connection>,
    /// The addresses of stopped sentinels that now lead to other ones.
    reassigned: BTreeMap<Host, Host>,
    next_replication: u64,
}

impl Deployment {
    /// Node 0 is the primary, and every sentinel knows everybody.
    pub(crate) fn settled(seed: u64, shape: Shape) -> Self {
        let mut world = Self {
            seed,
            shape,
            nodes: (0..shape.nodes).map(DataNode::new).collect(),
            watchers: (0..shape.watchers).map(|_| Watcher::new()).collect(),
            network: Network::new(seed, shape.nodes + shape.watchers),
            referee: Referee::new(seed, shape.watchers),
            dialled: BTreeMap::new(),
            accepted: BTreeSet::new(),
            reassigned: BTreeMap::new(),
            next_replication: 0,
        };
        world.heal();
        world.run_for(2500 + seed % 1000);
        let sizes = format!("slaves={},sentinels={}", shape.nodes - 1, shape.watchers);
        for sentinel in world.watchers.iter().flat_map(|watcher| &watcher.sentinel) {
            let knows_all = sentinel.info().iter().any(|(_, value)| value.ends_with(&sizes));
            world.referee.require(knows_all, "discovery takes one round of hellos");
        }
        world
    }

    pub(crate) fn now(&self) -> u64 {
        self.network.now
    }

    pub(crate) fn watcher_host(&self, watcher: usize) -> Host {
        self.shape.nodes + watcher
    }

    fn ip(&self, host: Host) -> IpAddr {
        let run = self.nodes.get(host).filter(|_| self.shape.uses_names).map_or(0, |node| node.run);
        IpAddr::from([10, 0, run as u8, host as u8])
    }

    fn name(&self, host: Host) -> String {
        if self.shape.uses_names { format!("node-{host}") } else { self.ip(host).to_string() }
    }

    fn host_of(name: &str) -> Host {
        name.rsplit(['.', '-']).next().unwrap().parse().unwrap()
    }

    fn resolve(&self, name: &str) -> Option<Host> {
        let host = Self::host_of(name);
        let host = self.reassigned.get(&host).copied().unwrap_or(host);
        (!name.starts_with("node") || self.nodes[host].is_up).then_some(host)
    }

    pub(crate) fn start_node(&mut self, at: Host) {
        let node = &mut self.nodes[at];
        if !node.is_up {
            node.start(self.network.now);
        }
    }

    pub(crate) fn stop_node(&mut self, at: Host) {
        (self.nodes[at].is_up, self.nodes[at].is_linked) = (false, false);
        self.drop_clients(at, None);
    }

    pub(crate) fn restart_empty(&mut self, at: Host) {
        self.stop_node(at);
        self.nodes[at].wipe();
        self.start_node(at);
    }

    pub(crate) fn start_watcher(&mut self, at: usize) {
        let text = format!(
            "monitor m {} 6379 {}; down-after-milliseconds m 1000; failover-timeout m 5000; \
             announce-hostnames yes",
            self.name(0),
            self.shape.quorum
        );
        let words = |line: &str| line.split_whitespace().map(Vec::from).collect();
        let lines: Vec<Vec<_>> = text.split(';').map(words).collect();
        self.reassigned.remove(&self.watcher_host(at));
        let (watcher, now) = (&mut self.watchers[at], self.network.now);
        if watcher.sentinel.is_none() {
            let seed = self.seed << 32 | now << 4 | at as u64;
            watcher.start(Plan::parse(lines.iter().map(Vec::as_slice)).unwrap(), seed, now);
            self.referee.restarted(at, watcher.saved("config-epoch m"));
        }
    }

    pub(crate) fn stop_watcher(&mut self, at: usize) {
        let (host, watcher) = (self.watcher_host(at), &mut self.watchers[at]);
        (watcher.sentinel, watcher.wake, watcher.run) = (None, u64::MAX, watcher.run + 1);
        self.dialled.retain(|(client, _), _| *client != host);
        self.drop_clients(host, None);
    }

    /// Stops a sentinel, whose address leads to `heir` until it starts again.
    pub(crate) fn reassign_address(&mut self, at: usize, heir: usize) {
        self.stop_watcher(at);
        self.reassigned.insert(self.watcher_host(at), self.watcher_host(heir));
    }

    /// SENTINEL FAILOVER.
    pub(crate) fn order_failover(&mut self, at: usize) {
        self.referee.allow_orders();
        self.watchers[at].at(self.network.now).fail_over(b"m").unwrap();
    }

    fn drop_clients(&mut self, server: Host, but: Option<Connection>) {
        let is_dropped =
            |connection: &Connection| connection.server == server && Some(*connection) != but;
        for connection in self.accepted.extract_if(.., is_dropped) {
            self.network.send(connection, Packet::Reset);
        }
        self.nodes.get_mut(server).into_iter().for_each(|node| node.subscribers.clear());
    }

    pub(crate) fn heal_disks(&mut self) {
        for watcher in &mut self.watchers {
            (watcher.disk_works, watcher.write_time) = (true, USUAL_WRITE_TIME);
        }
    }

    pub(crate) fn heal(&mut self) {
        self.network.heal();
        self.heal_disks();
        (0..self.shape.nodes).for_each(|node| self.start_node(node));
        (0..self.shape.watchers).for_each(|watcher| self.start_watcher(watcher));
    }

    pub(crate) fn primary_of(&self, watcher: usize) -> Option<Host> {
        Some(Self::host_of(&self.watchers[watcher].sentinel.as_ref()?.primary_address(b"m")?.host))
    }

    pub(crate) fn agreed_primary(&self) -> Option<Host> {
        let first = self.primary_of(0);
        first.filter(|_| (1..self.shape.watchers).all(|watcher| self.primary_of(watcher) == first))
    }

    /// Runs until every sentinel and node has agreed on one primary for five seconds on end.
    pub(crate) fn converge(&mut self) {
        let (mut last, mut streak) = (None, 0);
        for _ in 0..120 {
            self.run_for(1000);
            let is_obeyed = |primary: &Host| {
                let expected = |at| Some(*primary).filter(|primary| *primary != at);
                self.nodes.iter().enumerate().all(|(at, node)| node.upstream == expected(at))
            };
            let primary = self.agreed_primary().filter(is_obeyed);
            (last, streak) =
                (primary, if primary.is_some() && primary == last { streak + 1 } else { 0 });
            if streak == 5 {
                return;
            }
        }
        self.referee.require(false, "a healed deployment converges on one primary");
    }

    pub(crate) fn run_for(&mut self, millis: u64) {
        let end = self.now() + millis;
        while self.now() < end {
            let wakes = self.watchers.iter().map(|watcher| watcher.wake.max(watcher.frozen_until));
            let (wake, watcher) = wakes.zip(0..).min().unwrap();
            let packet = self.network.next_due();
            let next = wake.min(packet).min(self.next_replication).min(end);
            self.network.now = self.now().max(next);
            match next {
                _ if next == self.next_replication => self.replicate(),
                _ if next == packet => self.deliver(),
                _ if next == wake => self.advance(watcher),
                _ => {}
            }
        }
    }

    fn replicate(&mut self) {
        self.next_replication += REPLICATION_PERIOD;
        for at in 0..self.nodes.len() {
            let reaches = |from: &Host| self.network.reaches(*from, at) && self.nodes[*from].is_up;
            let source = self.nodes[at].upstream.filter(reaches);
            let source = source.map(|from| ((from, self.nodes[from].run), self.nodes[from].data));
            match (&mut self.nodes[at], source) {
                (DataNode { is_up: false, .. }, _) => {}
                (node, Some((from, data))) => node.sync(from, data, self.network.now),
                (DataNode { upstream: None, data, .. }, _) => data.offset += 100,
                (node, None) => node.is_linked = false,
            }
        }
    }

    fn advance(&mut self, at: usize) {
        let (client, now) = (self.watcher_host(at), self.now());
        for action in self.watchers[at].advance(now) {
            match action {
                Action::Connect(link, address) => match self.resolve(&address.host) {
                    Some(server) => {
                        let client_run = self.watchers[at].run;
                        let connection = Connection { client, link, server, client_run };
                        self.dialled.insert((client, link), connection);
                        self.network.send(connection, Packet::Open);
                    }
                    None => self.watchers[at].at(now).handle(Input::Closed(link)),
                },
                Action::Send(link, words) => {
                    let words: Vec<_> = words.into_iter().flat_map(String::from_utf8).collect();
                    if words == ["SLAVEOF", "NO", "ONE"] {
                        self.referee.promotion_ordered(at);
                    } else if let ("PUBLISH", [_, _, hello]) = (&*words[0], &words[..]) {
                        self.referee.hello_sent(at, hello);
                        let watcher = &self.watchers[at];
                        if !watcher.last_write_failed {
                            let saved =
                                ["current-epoch", "config-epoch m"].map(|it| watcher.saved(it));
                            self.referee.epochs_told(hello, saved);
                        }
                    }
                    self.network.send(self.dialled[&(client, link)], Packet::Request(words));
                }
                Action::Close(link) => drop(self.dialled.remove(&(client, link))),
                Action::Resolve(name) => {
                    let ips = Vec::from_iter(self.resolve(&name).map(|host| self.ip(host)));
                    self.watchers[at].at(now).handle(Input::Resolved(name, ips));
                }
                Action::Announce(event) => {
                    self.referee.event(now, at, self.watchers[at].saved("leader-epoch m"), event);
                }
                other => panic!("{other:?} was not configured"),
            }
        }
        for (connection, response) in self.watchers[at].replies(now) {
            if let Response::List(parts) = &response
                && let [_, Response::Text(leader), Response::Integer(epoch @ 1..)] = &parts[..]
            {
                let leader = String::from_utf8_lossy(leader).into_owned();
                let saved = self.watchers[at].saved("leader-epoch m");
                self.referee.vote_told(at, leader, *epoch, saved);
            }
            self.network.send(connection, Packet::Response(response));
        }
    }

    fn deliver(&mut self) {
        let (now, first_watcher) = (self.now(), self.shape.nodes);
        let watcher = |host: Host| Some(&self.watchers[host.checked_sub(first_watcher)?]);
        let is_frozen = |host| watcher(host).is_some_and(|watcher| watcher.frozen_until > now);
        let is_abandoned = |c: Connection| self.dialled.get(&(c.client, c.link)) != Some(&c);
        let Some((connection, packet)) = self.network.deliver(is_frozen, is_abandoned) else {
            return;
        };
        let Connection { client, link, server, .. } = connection;
        let input = match packet {
            Packet::Open => {
                let is_up = watcher(server)
                    .map_or_else(|| self.nodes[server].is_up, |w| w.sentinel.is_some());
                self.accepted.extend(is_up.then_some(connection));
                return self
                    .network
                    .send(connection, if is_up { Packet::Accepted } else { Packet::Reset });
            }
            Packet::Request(words) => return self.serve(connection, &words),
            _ if is_abandoned(connection) => {
                return self
                    .nodes
                    .iter_mut()
                    .for_each(|node| _ = node.subscribers.remove(&connection));
            }
            Packet::Accepted => {
                Input::Connected { link, local: self.ip(client), remote: self.ip(server) }
            }
            Packet::Response(response) => Input::Received(link, response),
            Packet::Reset => Input::Closed(link),
        };
        self.watchers[client - first_watcher].at(now).handle(input);
    }

    fn serve(&mut self, connection: Connection, words: &[String]) {
        if !self.accepted.contains(&connection) {
            return;
        }
        if let Some(at) = connection.server.checked_sub(self.shape.nodes) {
            return self.watchers[at].receive(connection, words.to_vec(), self.network.now);
        }
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        let response = self.serve_as_node(connection, &words);
        self.network.send(connection, Packet::Response(response));
    }

    fn serve_as_node(&mut self, connection: Connection, words: &[&str]) -> Response {
        let (at, now) = (connection.server, self.now());
        match words {
            ["PING"] => return Response::Text("PONG".into()),
            ["INFO"] => {
                let mut text = self.nodes[at].info(now, |host| self.name(host));
                for (host, node) in self.nodes.iter().enumerate() {
                    if node.is_linked && node.upstream == Some(at) {
                        text += &format!("slave{host}:ip={},port=6379\r\n", self.name(host));
                    }
                }
                return Response::Text(text.into());
            }
            ["PUBLISH", channel, hello] => {
                let parts = ["message", channel, hello].map(|part| Response::Text(part.into()));
                for subscriber in &self.nodes[at].subscribers {
                    self.network
                        .send(*subscriber, Packet::Response(Response::List(parts.to_vec())));
                }
            }
            ["SUBSCRIBE", _] => drop(self.nodes[at].subscribers.insert(connection)),
            ["SLAVEOF", "NO", "ONE"] => self.nodes[at].follow(None),
            ["SLAVEOF", host, _] => {
                self.referee.require(Self::host_of(host) != at, "no node is told to follow itself");
                self.nodes[at].follow(Some(Self::host_of(host)));
            }
            ["CLIENT", "KILL", ..] => self.drop_clients(at, Some(connection)),
            _ => {}
        }
        Response::Text("OK".into())
    }
}
