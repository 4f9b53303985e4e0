//! TCP on virtual time. A partition holds data back, as retransmission does; a reset loses it.

use std::collections::VecDeque;

use bytes::Bytes;
use ochre_cluster::LinkId;

/// One end of a connection, in one run of a host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct End {
    pub(crate) host: usize,
    pub(crate) run: u32,
    pub(crate) link: LinkId,
}

pub(crate) enum Packet {
    Data(Bytes),
    Close,
}

/// One direction of a connection. The other has the neighbouring number: `pipe ^ 1`.
pub(crate) struct Pipe {
    pub(crate) from: usize,
    pub(crate) to: End,
    pub(crate) packets: VecDeque<Packet>,
}

pub(crate) struct Network {
    pub(crate) pipes: Vec<Pipe>,
    /// By sender and receiver.
    blocked: Vec<Vec<bool>>,
    /// The share of packets that are lost, and arrive only with a retransmission.
    pub(crate) loss: f64,
}

impl Network {
    pub(crate) fn new(hosts: usize) -> Self {
        Self { pipes: Vec::new(), blocked: vec![vec![false; hosts]; hosts], loss: 0.0 }
    }

    /// Returns the pipe on which `caller` sends.
    pub(crate) fn join(&mut self, caller: End, callee: End) -> usize {
        for (from, to) in [(caller, callee), (callee, caller)] {
            self.pipes.push(Pipe { from: from.host, to, packets: VecDeque::new() });
        }
        self.pipes.len() - 2
    }

    pub(crate) fn passes(&self, from: usize, to: usize) -> bool {
        !self.blocked[from][to]
    }

    pub(crate) fn connects(&self, a: usize, b: usize) -> bool {
        self.passes(a, b) && self.passes(b, a)
    }

    pub(crate) fn block(&mut self, test: impl Fn(usize, usize) -> bool) {
        for (from, row) in self.blocked.iter_mut().enumerate() {
            row.iter_mut().enumerate().for_each(|(to, blocked)| *blocked = test(from, to));
        }
    }

    /// In milliseconds.
    pub(crate) fn delay(&self, random: &mut fastrand::Rng) -> u64 {
        if random.f64() < self.loss { random.u64(200..900) } else { random.u64(1..4) }
    }
}
