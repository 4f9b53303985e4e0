//! Chains of nodes under promotions, restarts, lost log tails and cut links. A node's data is the
//! whole stream that it has applied, so two nodes share a history if one's data starts the other's.
//!
//! `SIMULATION_SEEDS` sets how many seeds run.

use fastrand::Rng;
use ochre_replication::{
    Answer, Continuation, Greeting, Handshake, History, HistoryId, Ledger, Offset, Position, Step,
    parse_request,
};

const NODES: usize = 5;
const STEPS: usize = 300;
/// Large enough that each write is a chunk of its own, which the backlog can let go of.
const WRITE: usize = 1024;
const BACKLOG: u64 = 3 * WRITE as u64;

#[derive(Clone)]
struct Saved {
    writes: Vec<u64>,
    place: Option<(History, Offset)>,
}

struct Node {
    writes: Vec<u64>,
    ledger: Ledger,
    primary: Option<usize>,
    /// The writes on their way here, while the link is up.
    link: Option<Vec<u64>>,
    /// States that a restart may find, depending on how much of the log survives.
    disk: Vec<Saved>,
}

struct World {
    nodes: Vec<Node>,
    rng: Rng,
    last_write: u64,
    /// The mistake that the simulation must be able to find.
    keeps_id_at_restart: bool,
    partial_syncs: usize,
}

fn fresh(rng: &mut Rng) -> HistoryId {
    HistoryId::from_random(std::array::from_fn(|_| rng.u8(..)))
}

impl World {
    fn new(seed: u64, keeps_id_at_restart: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let node = |index: usize| Node {
            writes: Vec::new(),
            ledger: Ledger::new(fresh(&mut rng)),
            primary: index.checked_sub(1),
            link: None,
            disk: vec![Saved { writes: Vec::new(), place: None }],
        };
        let nodes = (0..NODES).map(node).collect();
        Self { nodes, rng, last_write: 0, keeps_id_at_restart, partial_syncs: 0 }
    }

    fn replicas_of(&mut self, index: usize) -> impl Iterator<Item = &mut Node> {
        self.nodes.iter_mut().filter(move |node| node.primary == Some(index))
    }

    fn drop_replicas(&mut self, index: usize) {
        self.replicas_of(index).for_each(|replica| replica.link = None);
    }

    fn save(&mut self, index: usize) {
        let Node { writes, ledger, disk, .. } = &mut self.nodes[index];
        let place = ledger.position().map(|position| (ledger.history(), position.offset));
        disk.push(Saved { writes: writes.clone(), place });
    }

    fn apply(&mut self, index: usize, write: u64) {
        let node = &mut self.nodes[index];
        node.writes.push(write);
        node.ledger.record(write.to_le_bytes().repeat(WRITE / 8).into());
        node.ledger.trim(BACKLOG, None);
        self.save(index);
        self.replicas_of(index).flat_map(|node| &mut node.link).for_each(|link| link.push(write));
    }

    fn write(&mut self, index: usize) {
        if self.nodes[index].primary.is_none() {
            self.last_write += 1;
            self.apply(index, self.last_write);
        }
    }

    fn deliver(&mut self, index: usize, count: usize) {
        let Some(link) = &mut self.nodes[index].link else { return };
        let arrived: Vec<_> = link.drain(..count.min(link.len())).collect();
        arrived.into_iter().for_each(|write| self.apply(index, write));
    }

    fn repoint(&mut self, index: usize, primary: Option<usize>) {
        let node = &mut self.nodes[index];
        let was_replica = std::mem::replace(&mut node.primary, primary).is_some();
        node.link = None;
        if was_replica && primary.is_none() {
            node.ledger.branch(fresh(&mut self.rng));
            self.drop_replicas(index);
        }
    }

    fn restart(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let lost = if self.rng.bool() { 0 } else { self.rng.usize(..node.disk.len().min(6)) };
        node.disk.truncate(node.disk.len() - lost);
        let Saved { writes, place } = node.disk.last().unwrap().clone();
        let ledger = place.map(|(history, offset)| Ledger::at(history, offset));
        node.ledger = ledger.unwrap_or_else(|| Ledger::new(fresh(&mut self.rng)));
        (node.writes, node.link) = (writes, None);
        if node.primary.is_none() && !self.keeps_id_at_restart {
            node.ledger.branch(fresh(&mut self.rng));
        }
        self.drop_replicas(index);
    }

    fn let_backlog_lapse(&mut self, index: usize) {
        if self.nodes[index].primary.is_none() {
            self.drop_replicas(index);
            self.nodes[index].ledger.stop_counting(fresh(&mut self.rng));
        }
    }

    /// The primary's answer, and the writes that it sends after it.
    fn answer(&mut self, primary: usize, request: Option<Position>) -> (Answer, Vec<u64>) {
        let Node { ledger, writes, .. } = &mut self.nodes[primary];
        let has_older_record = self.rng.bool();
        let (mut from, mut missing) = match request.map(|it| (it, ledger.continuation(it))) {
            Some((position, Ok(Continuation::InBacklog))) => (position.offset, Vec::new()),
            Some((position, Ok(Continuation::OlderUpTo(start)))) if has_older_record => {
                let index = |at| writes.len() - ledger.offset().since(at) as usize / WRITE;
                (start, writes[index(position.offset)..index(start)].to_vec())
            }
            _ => {
                ledger.start_counting(fresh(&mut self.rng));
                return (Answer::Full(ledger.position().unwrap()), Vec::new());
            }
        };
        while let Some(chunk) = ledger.backlog().unwrap().read(from) {
            missing.push(u64::from_le_bytes(chunk[..8].try_into().unwrap()));
            from = from + chunk.len();
        }
        (Answer::Continue(Some(ledger.history().id)), missing)
    }

    fn connect(&mut self, index: usize) -> Result<(), &'static str> {
        let Node { primary: Some(primary), link: None, .. } = self.nodes[index] else {
            return Ok(());
        };
        if self.nodes[primary].primary.is_some() && self.nodes[primary].link.is_none() {
            return Ok(());
        }
        let position = self.nodes[index].ledger.position();
        let (mut handshake, mut sent) =
            Handshake::begin(Greeting { position, ..Default::default() });
        let mut missing = Vec::new();
        let answer = loop {
            let text = String::from_utf8(sent).unwrap();
            let mut reply = "+OK".to_owned();
            if let ["PSYNC", id, offset] = text.lines().skip(2).step_by(2).collect::<Vec<_>>()[..] {
                let request = parse_request(id.as_bytes(), offset.parse().unwrap());
                let (answer, writes) = self.answer(primary, request);
                (reply, missing) = (format!("+{answer}"), writes);
            }
            match handshake.receive(reply.as_bytes()).unwrap() {
                Step::Send(bytes) => sent = bytes,
                Step::Done(answer) => break answer,
            }
        };
        let theirs = self.nodes[primary].writes.clone();
        let node = &mut self.nodes[index];
        let before = node.ledger.history().id;
        match answer {
            Answer::Full(Position { id, offset }) => {
                node.ledger = Ledger::at(History::new(id), offset);
                node.writes = theirs;
                node.disk.clear();
            }
            Answer::Continue(_) if [&node.writes[..], &missing].concat() != theirs => {
                return Err("a partial resync onto a different history");
            }
            Answer::Continue(id) => {
                node.ledger.branch(id.unwrap());
                self.partial_syncs += 1;
            }
        }
        node.link = Some(missing);
        if matches!(answer, Answer::Full(_)) || node.ledger.history().id != before {
            self.drop_replicas(index);
        }
        self.save(index);
        Ok(())
    }

    fn disturb(&mut self) -> Result<(), &'static str> {
        let (index, other) = (self.rng.usize(..NODES), self.rng.usize(..NODES));
        match self.rng.u8(..100) {
            0..35 => (0..NODES).filter(|it| it % 2 == index % 2).for_each(|it| self.write(it)),
            35..58 => self.deliver(index, other + 1),
            58..82 => self.connect(index)?,
            82..88 => self.nodes[index].link = None,
            88..94 => self.restart(index),
            94..96 => self.repoint(index, None),
            96..99 if other != index => self.repoint(index, Some(other)),
            _ => self.let_backlog_lapse(index),
        }
        Ok(())
    }

    fn run(&mut self) -> Result<(), &'static str> {
        (0..STEPS).try_for_each(|_| self.disturb())?;
        let mut chain: Vec<_> = (0..NODES).collect();
        self.rng.shuffle(&mut chain);
        self.repoint(chain[0], None);
        for pair in chain.windows(2) {
            self.repoint(pair[1], Some(pair[0]));
            self.write(chain[0]);
            self.connect(pair[1])?;
        }
        chain.iter().for_each(|index| self.deliver(*index, usize::MAX));
        let state = |node: &Node| (node.writes.clone(), node.ledger.position());
        let converged = self.nodes.iter().all(|node| state(node) == state(&self.nodes[0]));
        if converged { Ok(()) } else { Err("the nodes did not converge") }
    }
}

#[test]
fn no_partial_resync_crosses_histories_and_the_nodes_converge() {
    let seeds = std::env::var("SIMULATION_SEEDS").map_or(1000, |count| count.parse().unwrap());
    let mut partial_syncs = 0;
    for seed in 0..seeds {
        let mut world = World::new(seed, false);
        assert_eq!(world.run(), Ok(()), "seed {seed}");
        partial_syncs += world.partial_syncs as u64;
    }
    assert!(partial_syncs > 3 * seeds, "only {partial_syncs} partial resyncs were tried");
}

#[test]
fn a_primary_that_keeps_its_id_after_losing_its_tail_is_caught() {
    let caught =
        |seed| World::new(seed, true).run() == Err("a partial resync onto a different history");
    assert!((0..1000).any(caught));
}
