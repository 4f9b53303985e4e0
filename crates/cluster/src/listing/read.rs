//! Reading `nodes.conf`, as Ochre, Redis or Valkey wrote it.

use ochre_protocol::Slot;
use ochre_time::Time;

use super::{CLIENT_IPV4, CLIENT_IPV6, LOST_SLOTS, MET_AS};
use crate::address::{Address, token};
use crate::identity::{Epoch, NodeId};
use crate::node::{Health, Node, Role};
use crate::slot_set::SlotSet;
use crate::topology::{Move, Topology};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damaged {
    #[error("line {line} has {problem}")]
    Line { line: usize, problem: &'static str },
    #[error("it must have exactly one node with the flag 'myself'")]
    Myself,
    #[error("it lists the node {0} twice, or too many nodes")]
    Duplicate(NodeId),
}

/// What a node knew when it last ran.
pub struct SavedState(pub(crate) Topology);

struct NodeLine {
    node: Node,
    is_me: bool,
    slots: SlotSet,
    moves: Vec<(Slot, Move)>,
}

#[derive(Default)]
struct Variables {
    current_epoch: Epoch,
    last_vote: Epoch,
    lost: SlotSet,
    met_as: Vec<(NodeId, String)>,
    client_ipv4: Vec<(NodeId, String)>,
    client_ipv6: Vec<(NodeId, String)>,
}

impl SavedState {
    /// `None` for an empty file. `tls` says which port it is where a line has only one.
    pub fn parse(text: &[u8], tls: bool) -> Result<Option<Self>, Damaged> {
        let (mut lines, mut variables) = (Vec::new(), Variables::default());
        for (index, line) in String::from_utf8_lossy(text).lines().enumerate() {
            let outcome = match line.split_ascii_whitespace().collect::<Vec<_>>()[..] {
                [] => Ok(()),
                ["vars", ref pairs @ ..] => variables.read(pairs).ok_or("an invalid variable"),
                [_, _, flags, ..] if flags.contains("handshake") => Ok(()),
                ref words => node_line(words, tls).map(|line| lines.push(line)),
            };
            outcome.map_err(|problem| Damaged::Line { line: index + 1, problem })?;
        }
        if text.trim_ascii().is_empty() {
            return Ok(None);
        }
        assemble(lines, variables).map(|topology| Some(Self(topology)))
    }
}

fn assemble(lines: Vec<NodeLine>, variables: Variables) -> Result<Topology, Damaged> {
    let [me] = lines.iter().filter(|line| line.is_me).collect::<Vec<_>>()[..] else {
        return Err(Damaged::Myself);
    };
    let mut topology = Topology::new(me.node.clone());
    for NodeLine { node, .. } in lines.iter().filter(|line| !line.is_me) {
        if !topology.add(node.clone()) {
            return Err(Damaged::Duplicate(node.id));
        }
    }
    for NodeLine { node, slots, .. } in &lines {
        match node.role {
            Role::Primary => topology.assign(slots, Some(node.id)),
            Role::Replica(Some(primary)) => topology.attach(node.id, primary),
            Role::Replica(None) => {}
        }
        topology.current_epoch = topology.current_epoch.max(node.config_epoch);
    }
    for (slot, mut movement) in me.moves.iter().copied() {
        if topology.get(*movement.partner()).is_some() {
            topology.moves.insert(slot, movement);
        }
    }
    for (id, name) in variables.met_as {
        topology.get_mut(id).into_iter().for_each(|node| node.met_as = Some(name.clone()));
    }
    for (id, ip) in variables.client_ipv4 {
        topology.get_mut(id).into_iter().for_each(|node| node.names.client_ipv4 = ip.clone());
    }
    for (id, ip) in variables.client_ipv6 {
        topology.get_mut(id).into_iter().for_each(|node| node.names.client_ipv6 = ip.clone());
    }
    topology.lost = variables.lost;
    topology.current_epoch = topology.current_epoch.max(variables.current_epoch);
    topology.last_vote = variables.last_vote;
    Ok(topology)
}

impl Variables {
    fn read(&mut self, words: &[&str]) -> Option<()> {
        let (pairs, []) = words.as_chunks() else { return None };
        for &[name, value] in pairs {
            if name.eq_ignore_ascii_case("currentEpoch") {
                self.current_epoch = Epoch(value.parse().ok()?);
            } else if name.eq_ignore_ascii_case("lastVoteEpoch") {
                self.last_vote = Epoch(value.parse().ok()?);
            } else if let Some(node) = name.strip_prefix(MET_AS) {
                self.met_as.push((id(node)?, value.into()));
            } else if let Some(node) = name.strip_prefix(CLIENT_IPV4) {
                self.client_ipv4.push((id(node)?, value.into()));
            } else if let Some(node) = name.strip_prefix(CLIENT_IPV6) {
                self.client_ipv6.push((id(node)?, value.into()));
            } else if name == LOST_SLOTS {
                self.lost = SlotSet::parse(&value.replace(',', " "))?;
            }
        }
        Some(())
    }
}

fn id(word: &str) -> Option<NodeId> {
    NodeId::parse(word.as_bytes())
}

fn slot(word: &str) -> Option<Slot> {
    Slot::new(word.parse().ok()?)
}

fn node_line(words: &[&str], tls: bool) -> Result<NodeLine, &'static str> {
    let &[name, place, flags, primary, _ping, _pong, epoch, _link, ref slots @ ..] = words else {
        return Err("too few fields");
    };
    let node = located(id(name).ok_or("an invalid node id")?, place, tls);
    let node = node.ok_or("an invalid address")?;
    let mut line = NodeLine { node, is_me: false, slots: SlotSet::default(), moves: Vec::new() };
    let node = &mut line.node;
    for flag in flags.split(',') {
        match flag {
            "myself" => line.is_me = true,
            "slave" | "replica" => node.role = Role::Replica(None),
            "fail" => node.health = Health::Failed(Time::default()),
            "nofailover" => node.no_failover = true,
            "noaddr" => node.address.host.clear(),
            "master" | "primary" | "fail?" | "noflags" => {}
            _ => return Err("an unknown flag"),
        }
    }
    let epoch = Epoch(epoch.parse().map_err(|_| "an invalid epoch")?);
    if node.is_primary() {
        node.config_epoch = epoch;
    } else if primary != "-" {
        let primary = id(primary).filter(|primary| *primary != node.id);
        node.role = Role::Replica(Some(primary.ok_or("an invalid primary")?));
    }
    slots.iter().try_for_each(|word| line.add_slots(word)).ok_or("an invalid slot")?;
    Ok(line)
}

impl NodeLine {
    fn add_slots(&mut self, word: &str) -> Option<()> {
        if let Some(movement) = word.strip_prefix('[') {
            let (number, rest) = movement.strip_suffix(']')?.split_once('-')?;
            let movement = match rest.split_once('-')? {
                (">", target) => Move::To(id(target)?),
                ("<", source) => Move::From(id(source)?),
                _ => return None,
            };
            self.moves.push((slot(number)?, movement));
        } else {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            SlotSet::span(slot(first)?, slot(last)?).for_each(|slot| _ = self.slots.insert(slot));
        }
        Some(())
    }
}

/// Fields that only a later version knows are skipped.
fn located(node: NodeId, word: &str, tls: bool) -> Option<Node> {
    let text = |text: &str| token(text.as_bytes()).map(String::from);
    let mut parts = word.split(',');
    let (host, ports) = parts.next()?.rsplit_once(':')?;
    let (port, bus_port): (u16, _) = match ports.split_once('@') {
        Some((port, bus_port)) => (port.parse().ok()?, bus_port.parse().ok()?),
        None => ports
            .parse()
            .ok()
            .and_then(|port: u16| Some((port, port.checked_add(Address::BUS_PORT_OFFSET)?)))?,
    };
    let mut node = Node::new(node, Address::new(text(host)?, [port, 0], bus_port, tls));
    node.names.hostname = text(parts.next().unwrap_or_default())?;
    let (address, names) = (&mut node.address, &mut node.names);
    for field in parts {
        match field.split_once('=')? {
            ("tls-port", other) => (address.port, address.tls_port) = (port, other.parse().ok()?),
            ("tcp-port", other) => (address.port, address.tls_port) = (other.parse().ok()?, port),
            ("shard-id", shard) => node.shard = id(shard)?,
            ("nodename", name) => names.nodename = text(name)?,
            ("client-ipv4", ip) => names.client_ipv4 = text(ip)?,
            ("client-ipv6", ip) => names.client_ipv6 = text(ip)?,
            _ => {}
        }
    }
    Some(node)
}
