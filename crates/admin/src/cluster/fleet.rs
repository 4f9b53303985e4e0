//! Connections to the nodes: finding them, taking surveys, and waiting for them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::thread;
use std::time::{Duration, Instant};

use super::progress::Progress;
use super::survey::{Absent, Replication, Survey, View};
use super::table::{Health, Line, NodeId, Table};
use crate::Result;
use crate::client::{Address, Connection, Dialer, Failure, Fault, Response, command};

/// What one look at the cluster came to.
pub(super) enum Step<T> {
    Done(T),
    /// Not yet, for this reason.
    Waiting(String),
    /// As `Waiting`, but for work that takes as long as the data is large, and so has no deadline.
    Working(String),
}

pub(super) struct Fleet {
    pub(super) dialer: Dialer,
    pub(super) progress: Progress,
    patience: Duration,
    connections: BTreeMap<NodeId, Connection>,
    /// The nodes that the operator named, from which a survey spreads.
    entries: Vec<(Line, Address)>,
    /// Surveys pass over this node.
    pub(super) shunned: Option<NodeId>,
}

impl Fleet {
    pub(super) fn new(dialer: Dialer, patience: Duration) -> Self {
        let (progress, connections) = (Progress::new(), BTreeMap::new());
        Self { dialer, progress, patience, connections, entries: Vec::new(), shunned: None }
    }

    /// Asks whatever node is at `address`, once.
    pub(super) fn probe(&mut self, address: &Address) -> Result<View, Failure> {
        let mut connection = Connection::open(address, &self.dialer)?;
        let view = look(&mut connection)?;
        self.connections.insert(view.id().clone(), connection);
        Ok(view)
    }

    /// Takes the node as a way into the cluster.
    pub(super) fn enter(&mut self, view: &View) {
        self.entries.push((view.own().clone(), view.address.clone()));
    }

    /// Waits for the node to start, and takes it as a way into the cluster.
    pub(super) fn reach(&mut self, address: &Address) -> Result<View> {
        let view = self.wait(|fleet| match fleet.probe(address) {
            Ok(view) => Ok(Step::Done(view)),
            Err(failure) if is_loading(&failure) => Ok(Step::Working(failure.to_string())),
            Err(failure) if failure.may_pass() => Ok(Step::Waiting(failure.to_string())),
            Err(failure) => Err(failure.into()),
        })?;
        self.enter(&view);
        Ok(view)
    }

    /// The connection that the last survey used. It is not dialled again, since a step that is
    /// under way must not outlive a node's restart.
    pub(super) fn node(&mut self, id: &NodeId) -> Result<&mut Connection> {
        Ok(self.connections.get_mut(id).ok_or_else(|| format!("lost node {}", id.short()))?)
    }

    /// Asks the named nodes, and every node that any answer mentions.
    pub(super) fn survey(&mut self) -> Survey {
        let mut survey = Survey::default();
        let mut queue = VecDeque::from_iter(self.entries.iter().map(|(line, _)| line.clone()));
        let mut seen = BTreeSet::from_iter(queue.iter().map(|line| line.id.clone()));
        seen.extend(self.shunned.clone());
        while let Some(line) = queue.pop_front() {
            match self.visit(line) {
                Ok(view) => {
                    let others = view.table.others.values();
                    queue.extend(others.filter(|line| seen.insert(line.id.clone())).cloned());
                    survey.views.push(view);
                }
                Err(absent) => survey.absent.push(*absent),
            }
        }
        // An entry's line is as old as this run.
        for Absent { line, .. } in &mut survey.absent {
            if let Some(newer) = survey.views.iter().find_map(|v| v.table.others.get(&line.id)) {
                *line = newer.clone();
            }
        }
        survey
    }

    fn visit(&mut self, line: Line) -> Result<View, Box<Absent>> {
        if let Some(mut connection) = self.connections.remove(&line.id)
            && let Ok(view) = look(&mut connection)
            && *view.id() == line.id
        {
            self.connections.insert(line.id, connection);
            return Ok(view);
        }
        let named = self.entries.iter().find(|(entry, _)| entry.id == line.id);
        let (addresses, reason) = match named {
            Some((_, address)) => (vec![address.clone()], ""),
            // Dialling a machine that is off would hold up every survey.
            None if line.health == Health::Failed => (Vec::new(), "it has failed"),
            None => (line.addresses().collect(), "its address is unknown"),
        };
        let reason = format!("{}: {reason}", line.name());
        let mut absent = Box::new(Absent { line, reason, is_loading: false });
        for address in addresses {
            match self.probe(&address) {
                Ok(view) if *view.id() == absent.line.id => return Ok(view),
                Ok(_) => absent.reason = format!("{address}: another node answers there"),
                Err(failure) => {
                    absent.is_loading |= is_loading(&failure);
                    absent.reason = failure.to_string();
                }
            }
        }
        Err(absent)
    }

    /// Repeats `step` until it is done, or has been waiting for too long.
    pub(super) fn wait<T>(
        &mut self,
        mut step: impl FnMut(&mut Self) -> Result<Step<T>>,
    ) -> Result<T> {
        let start = Instant::now();
        let mut deadline = start + self.patience;
        loop {
            match step(self)? {
                Step::Done(value) => return Ok(value),
                Step::Waiting(reason) if Instant::now() >= deadline => {
                    return Err(format!("gave up after {:?}: {reason}", self.patience).into());
                }
                Step::Waiting(reason) => self.progress.say(format!("waiting: {reason}")),
                Step::Working(reason) => {
                    deadline = Instant::now() + self.patience;
                    self.progress.say(reason);
                }
            }
            let pause = start.elapsed() / 10;
            thread::sleep(pause.clamp(Duration::from_millis(10), Duration::from_millis(500)));
        }
    }

    /// A survey in which every slot has an owner that answers, and all nodes agree.
    pub(super) fn settled(&mut self) -> Result<Survey> {
        self.wait(|fleet| {
            let survey = fleet.survey();
            if let Some(absent) = survey.absent.iter().find(|absent| absent.is_loading)
                && !absent.line.slots.is_empty()
            {
                return Ok(Step::Working(absent.to_string()));
            }
            let unassigned = survey.unassigned();
            let gap = (!unassigned.is_empty()).then(|| format!("no node owns slots {unassigned}"));
            Ok(gap.or_else(|| survey.unsettled()).map_or(Step::Done(survey), Step::Waiting))
        })
    }
}

fn is_loading(failure: &Failure) -> bool {
    failure.refusal().is_some_and(|error| error.starts_with("LOADING "))
}

fn look(connection: &mut Connection) -> Result<View, Failure> {
    let questions = [
        command!["CLUSTER", "NODES"],
        command!["CLUSTER", "INFO"],
        command!["INFO", "replication"],
        command!["INFO", "keyspace"],
    ];
    let answers = connection.ask_all(questions, Response::into_text)?;
    let address = connection.address.clone();
    let Some(table) = Table::parse(&answers[0]) else {
        return Err(Failure { address, fault: Fault::Unexpected("CLUSTER NODES".into()) });
    };
    let says = |fact| answers[1..3].iter().flat_map(|text| text.lines()).any(|line| line == fact);
    let databases = Vec::from_iter(answers[3].lines().filter_map(|line| {
        let (name, counts) = line.split_once(":keys=")?;
        Some((name, counts.split(',').next()?.parse::<u64>().ok()?))
    }));
    Ok(View {
        address,
        ip: connection.ip.or_else(|| table.own.ip.parse().ok()),
        serves: says("cluster_state:ok"),
        replication: match table.own.is_primary || says("master_link_status:up") {
            true => Replication::InStep,
            false if says("master_sync_in_progress:1") => Replication::Syncing,
            false => Replication::Down,
        },
        keys: databases.iter().fold(0, |sum, (_, keys)| sum.saturating_add(*keys)),
        uses_other_databases: databases.iter().any(|(name, keys)| *name != "db0" && *keys > 0),
        table,
    })
}
