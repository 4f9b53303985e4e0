//! The machines of a run, and what an operator does with them.

mod cluster;
mod replicas;
mod sentinels;

use std::io;
use std::net::Ipv4Addr;
use std::rc::Rc;

use ochre_config::{Config, Endpoint};

use crate::history::History;
use crate::journal::Journal;
use crate::machine::Machine;
use crate::{settings, trace};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A primary and two replicas, side by side or in a chain, whose roles an operator changes.
    Replicas,
    /// A primary, two replicas and three sentinels.
    Sentinels,
    /// Three primaries with a replica each.
    Cluster,
}

impl Shape {
    /// The shapes take turns, so any three seeds in a row have one of each.
    pub fn of(seed: u64) -> Self {
        [Self::Replicas, Self::Sentinels, Self::Cluster][(seed % 3) as usize]
    }
}

pub(crate) struct Deployment {
    shape: Shape,
    pub(crate) data_nodes: Vec<Rc<Machine>>,
    pub(crate) sentinels: Vec<Rc<Machine>>,
    pub(crate) history: Rc<History>,
}

impl Deployment {
    pub(crate) fn boot(shape: Shape) -> Self {
        let (data_nodes, sentinels, history) = Default::default();
        let mut deployment = Self { shape, data_nodes, sentinels, history };
        match shape {
            Shape::Replicas => deployment.boot_replicas(fastrand::bool()),
            Shape::Sentinels => {
                deployment.boot_replicas(false);
                sentinels::boot(&mut deployment);
            }
            Shape::Cluster => (0..6).for_each(|_| deployment.add_data_node(settings::cluster_node)),
        }
        deployment
    }

    fn boot_replicas(&mut self, is_chain: bool) {
        for _ in 0..3 {
            let parent = if is_chain { self.data_nodes.last() } else { self.data_nodes.first() };
            let replicaof = parent.map(|parent| endpoint(parent));
            self.add_data_node(|name| Config { replicaof, ..settings::data_node(name) });
        }
    }

    fn add_data_node(&mut self, configure: impl FnOnce(&str) -> Config) {
        let number = self.data_nodes.len() as u8 + 1;
        let (name, host) = (format!("n{number}"), Ipv4Addr::new(10, 0, 0, number));
        let config = configure(&name);
        self.data_nodes.push(Machine::boot(name, host, config, &self.history));
    }

    pub(crate) fn machines(&self) -> Vec<Rc<Machine>> {
        [&self.data_nodes[..], &self.sentinels].concat()
    }

    /// One for each shard.
    pub(crate) fn journals(&self) -> &'static [Journal] {
        &Journal::ALL[..if self.is_cluster() { 3 } else { 1 }]
    }

    pub(crate) fn is_cluster(&self) -> bool {
        self.shape == Shape::Cluster
    }

    /// Makes one deployment of the machines.
    pub(crate) fn form(&self) -> io::Result<()> {
        match self.shape {
            Shape::Replicas => Ok(()),
            Shape::Sentinels => sentinels::wait_until_acquainted(self),
            Shape::Cluster => cluster::form(self),
        }
    }

    /// Asks for some change of roles, whatever state the nodes are in.
    pub(crate) fn change_roles(&self) -> io::Result<()> {
        match self.shape {
            Shape::Replicas => replicas::change_roles(self),
            Shape::Sentinels => sentinels::change_roles(self),
            Shape::Cluster => cluster::change_roles(self),
        }
    }

    /// Does what is left to an operator once the faults are over.
    pub(crate) fn repair(&self) -> io::Result<()> {
        if self.shape == Shape::Replicas { replicas::repair(self) } else { Ok(()) }
    }

    /// Fails unless all who have a say agree that these, and no others, are the primaries.
    pub(crate) fn check_agreement(&self, primaries: &[&Machine]) -> io::Result<()> {
        if primaries.len() != self.journals().len() {
            let names = Vec::from_iter(primaries.iter().map(|primary| &primary.name));
            return Err(io::Error::other(format!("the primaries are {names:?}")));
        }
        match self.shape {
            Shape::Replicas => Ok(()),
            Shape::Sentinels => sentinels::check_agreement(self, primaries[0]),
            Shape::Cluster => cluster::check_agreement(self),
        }
    }
}

fn endpoint(machine: &Machine) -> Endpoint {
    Endpoint { host: machine.host().to_string(), port: machine.address.port() }
}

/// As two words of a command.
fn spell(Endpoint { host, port }: &Endpoint) -> String {
    format!("{host} {port}")
}

/// An operator's command, which goes into the trace with its reply. Returns whether it was obeyed.
pub(crate) fn order(machine: &Machine, command: &str) -> bool {
    trace::note(format_args!("{} is sent {command}", machine.name));
    machine.call(command).inspect_err(|error| trace::note(error)).is_ok()
}
