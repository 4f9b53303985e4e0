//! The reply to CLUSTER NODES: what one node believes of itself and of the others.

use std::collections::BTreeMap;
use std::fmt;

use ochre_protocol::Slot;

use super::slots::Slots;
use crate::client::Address;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeId(String);

impl NodeId {
    pub(super) const SHORT: usize = 8;

    pub(super) fn parse(text: &str) -> Option<Self> {
        let is_id = text.len() == 40 && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
        is_id.then(|| Self(text.into()))
    }

    pub(super) fn short(&self) -> &str {
        &self.0[..Self::SHORT]
    }

    /// Whether `text` is this id, or enough of its start.
    pub(super) fn goes_by(&self, text: &str) -> bool {
        text.len() >= Self::SHORT && self.0.starts_with(text)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Linked,
    Unlinked,
    /// A majority has agreed on that.
    Failed,
}

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) id: NodeId,
    /// Empty if unknown, as a node's own is until another has met it.
    pub(super) ip: String,
    pub(super) port: u16,
    pub(super) bus_port: u16,
    pub(super) hostname: Option<String>,
    pub(super) is_primary: bool,
    pub(super) follows: Option<NodeId>,
    pub(super) health: Health,
    pub(super) epoch: u64,
    pub(super) slots: Slots,
    /// A node lists these two only on its own line.
    pub(super) migrating: BTreeMap<Slot, NodeId>,
    pub(super) importing: BTreeMap<Slot, NodeId>,
}

impl Line {
    /// The name comes first, since it outlasts an IP address.
    pub(super) fn addresses(&self) -> impl Iterator<Item = Address> {
        let hosts = self.hostname.iter().chain([&self.ip]).filter(|host| !host.is_empty());
        hosts.map(|host| Address::tcp(host, self.port))
    }

    pub(super) fn name(&self) -> String {
        self.addresses().next().map_or_else(|| self.id.short().into(), |first| first.to_string())
    }

    fn parse(words: &[&str]) -> Option<Self> {
        let [id, address, flags, follows, _, _, epoch, link, slots @ ..] = words else {
            return None;
        };
        let mut names = address.split(',');
        let (endpoint, bus_port) = names.next()?.split_once('@')?;
        let (ip, port) = endpoint.rsplit_once(':')?;
        let mut line = Self {
            id: NodeId::parse(id)?,
            ip: ip.into(),
            port: port.parse().ok()?,
            bus_port: bus_port.parse().ok()?,
            hostname: names.next().filter(|name| !name.is_empty()).map(String::from),
            is_primary: has(flags, "master"),
            follows: NodeId::parse(follows),
            health: match *link {
                _ if has(flags, "fail") => Health::Failed,
                "connected" if !has(flags, "fail?") => Health::Linked,
                _ => Health::Unlinked,
            },
            epoch: epoch.parse().ok()?,
            slots: Slots::default(),
            migrating: BTreeMap::new(),
            importing: BTreeMap::new(),
        };
        let slot = |text: &str| Slot::new(text.parse().ok()?);
        let mut runs = Vec::new();
        for word in slots {
            let word = word.trim_matches(['[', ']']);
            if let Some((number, target)) = word.split_once("->-") {
                line.migrating.insert(slot(number)?, NodeId::parse(target)?);
            } else if let Some((number, source)) = word.split_once("-<-") {
                line.importing.insert(slot(number)?, NodeId::parse(source)?);
            } else {
                let (first, last) = word.split_once('-').unwrap_or((word, word));
                runs.push((slot(first)?, slot(last)?));
            }
        }
        Some(Self { slots: Slots::from_runs(runs), ..line })
    }
}

fn has(flags: &str, flag: &str) -> bool {
    flags.split(',').any(|given| given == flag)
}

#[derive(Clone, Debug)]
pub(super) struct Table {
    pub(super) own: Line,
    /// Without those in a handshake, whose ids are made up.
    pub(super) others: BTreeMap<NodeId, Line>,
    handshakes: Vec<Line>,
}

impl Table {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (mut own, mut others, mut handshakes) = (None, BTreeMap::new(), Vec::new());
        for words in text.lines().map(|line| Vec::from_iter(line.split_whitespace())) {
            let (line, flags) = (Line::parse(&words)?, words[2]);
            if has(flags, "myself") {
                own = Some(line);
            } else if has(flags, "handshake") {
                handshakes.push(line);
            } else {
                others.insert(line.id.clone(), line);
            }
        }
        Some(Self { own: own?, others, handshakes })
    }

    /// A member with which this node is in a second handshake. Its link takes the place of the first,
    /// and is then thrown away, so a vote that is cast just then is lost.
    pub(super) fn met_twice(&self) -> Option<&Line> {
        self.others.values().filter(|line| line.health == Health::Linked).find(|line| {
            self.handshakes.iter().any(|it| (&it.ip, it.bus_port) == (&line.ip, line.bus_port))
        })
    }

    pub(super) fn lines(&self) -> impl Iterator<Item = &Line> {
        self.others.values().chain([&self.own])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_lines_of_every_version() {
        let [a, b, c, d] = ["a", "b", "c", "d"].map(|letter| letter.repeat(40));
        let table = Table::parse(&format!(
            "{a} :7000@17000 myself,master - 0 0 3 connected 0-5 9 [9->-{b}] [7-<-{b}]\n\
             {b} ::1:7001@1,db-2,shard-id={c} master,fail - 0 0 4 disconnected 6-8\n\
             {c} 10.0.0.3:7002@2,,tls-port=0 slave,fail? {a} 0 0 3 connected\n\
             {d} 10.0.0.4:7003@3 handshake - 0 0 0 disconnected\n"
        ))
        .unwrap();
        let summary = |line: &Line| format!("{} {:?} {}", line.name(), line.health, line.slots);
        assert_eq!(
            Vec::from_iter(table.lines().map(summary)),
            ["db-2:7001 Failed 6-8", "10.0.0.3:7002 Unlinked ", "aaaaaaaa Linked 0-5 9"]
        );
        let [b, c] = [b, c].map(|id| NodeId::parse(&id).unwrap());
        assert_eq!(table.others[&b].ip, "::1");
        assert_eq!(table.others[&c].follows.as_ref(), Some(&table.own.id));
        assert_eq!(table.own.migrating, [(Slot::new(9).unwrap(), b.clone())].into());
        assert_eq!(table.own.importing, [(Slot::new(7).unwrap(), b)].into());
    }

    #[test]
    fn a_handshake_with_a_member_is_told_from_one_with_a_stranger() {
        let [a, b, c] = ["a", "b", "c"].map(|letter| letter.repeat(40));
        for (host, expected) in [("10.0.0.2", Some("10.0.0.2:7000")), ("10.0.0.3", None)] {
            let table = Table::parse(&format!(
                "{a} :7000@17000 myself,master - 0 0 1 connected\n\
                 {b} 10.0.0.2:7000@17000 master - 0 0 2 connected\n\
                 {c} {host}:7000@17000 handshake - 0 0 0 disconnected\n"
            ));
            assert_eq!(table.unwrap().met_twice().map(Line::name).as_deref(), expected);
        }
    }

    #[test]
    fn refuses_what_is_no_table() {
        let own = format!("{} :1@2 myself,master - 0 0 0 connected", "a".repeat(40));
        assert!(Table::parse(&own).is_some());
        for text in ["", "\n", "a b", &own[1..], &format!("{own} 16384"), &format!("{own} [1->-]")]
        {
            assert!(Table::parse(text).is_none(), "{text}");
        }
    }
}
