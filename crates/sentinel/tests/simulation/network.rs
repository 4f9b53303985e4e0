//! Connections as TCP makes them: ordered and without gaps, so that loss and partitions show as
//! delay until somebody gives up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use fastrand::Rng;
use ochre_sentinel::{LinkId, Response};

/// The data nodes, and then the sentinels.
pub(crate) type Host = usize;

const RETRANSMISSION: u64 = 200;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Connection {
    pub(crate) client: Host,
    pub(crate) link: LinkId,
    pub(crate) server: Host,
    /// Tells apart the links of different runs of the client.
    pub(crate) client_run: u32,
}

pub(crate) enum Packet {
    Open,
    Request(Vec<String>),
    Accepted,
    Response(Response),
    Reset,
}

/// A connection, and whether the direction is towards its server.
type Lane = (Connection, bool);

pub(crate) struct Network {
    pub(crate) now: u64,
    hosts: usize,
    random: Rng,
    cuts: BTreeSet<(Host, Host)>,
    loss: f64,
    longest_delay: u64,
    lanes: BTreeMap<Lane, VecDeque<(u64, Packet)>>,
    /// When the first packet of each lane is next tried.
    agenda: BTreeSet<(u64, Lane)>,
}

impl Network {
    pub(crate) fn new(seed: u64, hosts: usize) -> Self {
        let (cuts, lanes, agenda) = Default::default();
        let random = Rng::with_seed(seed);
        Self { now: 0, hosts, random, cuts, loss: 0.0, longest_delay: 3, lanes, agenda }
    }

    pub(crate) fn reaches(&self, from: Host, to: Host) -> bool {
        !self.cuts.contains(&(from, to))
    }

    pub(crate) fn cut(&mut self, a: Host, b: Host) {
        self.cuts.extend([(a, b), (b, a)]);
    }

    pub(crate) fn partition(&mut self, side: impl FnMut(Host) -> bool) {
        let sides: Vec<_> = (0..self.hosts).map(side).collect();
        self.cuts = self.pairs().filter(|(a, b)| sides[*a] != sides[*b]).collect();
    }

    /// These cuts need not go both ways, nor divide the hosts into sides.
    pub(crate) fn cut_at_random(&mut self, random: &mut Rng) {
        self.cuts = self.pairs().filter(|_| random.u8(..5) == 0).collect();
    }

    fn pairs(&self) -> impl Iterator<Item = (Host, Host)> + use<> {
        let hosts = self.hosts;
        (0..hosts).flat_map(move |a| (0..hosts).map(move |b| (a, b)))
    }

    pub(crate) fn degrade(&mut self, loss: f64, longest_delay: u64) {
        (self.loss, self.longest_delay) = (loss, longest_delay);
    }

    pub(crate) fn heal(&mut self) {
        self.cuts.clear();
        self.degrade(0.0, 3);
    }

    pub(crate) fn send(&mut self, connection: Connection, packet: Packet) {
        let lane = (connection, matches!(packet, Packet::Open | Packet::Request(_)));
        let due = self.now + self.random.u64(1..=self.longest_delay);
        let queue = self.lanes.entry(lane).or_default();
        if queue.is_empty() {
            self.agenda.insert((due, lane));
        }
        queue.push_back((due, packet));
    }

    pub(crate) fn next_due(&self) -> u64 {
        self.agenda.first().map_or(u64::MAX, |(due, _)| *due)
    }

    /// Tries the packet that is due first. A frozen host takes none. What a client sent before it
    /// gave up may still arrive, unless it is held up again.
    pub(crate) fn deliver(
        &mut self,
        is_frozen: impl Fn(Host) -> bool,
        is_abandoned: impl Fn(Connection) -> bool,
    ) -> Option<(Connection, Packet)> {
        let (_, lane @ (connection, is_outbound)) = self.agenda.pop_first()?;
        let Connection { client, server, .. } = connection;
        let (from, to) = if is_outbound { (client, server) } else { (server, client) };
        if !self.reaches(from, to) || is_frozen(to) || self.random.f64() < self.loss {
            if is_abandoned(connection) {
                self.lanes.remove(&lane);
            } else {
                self.agenda.insert((self.now + RETRANSMISSION, lane));
            }
            return None;
        }
        let queue = self.lanes.get_mut(&lane)?;
        let (_, packet) = queue.pop_front()?;
        match queue.front() {
            Some((due, _)) => drop(self.agenda.insert((self.now.max(*due), lane))),
            None => drop(self.lanes.remove(&lane)),
        }
        Some((connection, packet))
    }
}
