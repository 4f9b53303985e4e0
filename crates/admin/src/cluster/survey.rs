//! What the nodes say, taken together, and the ways in which it can be wrong.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::slots::Slots;
use super::table::{Health, Line, NodeId, Table};
use crate::client::Address;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Replication {
    /// A primary always is.
    InStep,
    Syncing,
    Down,
}

/// What one node said.
#[derive(Clone, Debug)]
pub(super) struct View {
    /// Where it answered.
    pub(super) address: Address,
    /// Nodes with the same one are taken to share a machine.
    pub(super) ip: Option<IpAddr>,
    pub(super) table: Table,
    pub(super) serves: bool,
    pub(super) replication: Replication,
    pub(super) keys: u64,
    /// Valkey can keep keys in other databases than the first, even in a cluster.
    pub(super) uses_other_databases: bool,
}

impl View {
    pub(super) fn own(&self) -> &Line {
        &self.table.own
    }

    pub(super) fn id(&self) -> &NodeId {
        &self.table.own.id
    }

    pub(super) fn knows(&self, id: &NodeId) -> bool {
        self.id() == id || self.table.others.contains_key(id)
    }

    pub(super) fn has_slots(&self) -> bool {
        !self.own().slots.is_empty()
    }
}

/// A member that did not answer.
#[derive(Debug)]
pub(super) struct Absent {
    /// As another node describes it.
    pub(super) line: Line,
    pub(super) reason: String,
    /// A replica does that after a full sync, and is back by itself.
    pub(super) is_loading: bool,
}

#[derive(Debug, Default)]
pub(super) struct Survey {
    pub(super) views: Vec<View>,
    pub(super) absent: Vec<Absent>,
}

impl Survey {
    pub(super) fn view(&self, id: &NodeId) -> Option<&View> {
        self.views.iter().find(|view| view.id() == id)
    }

    /// Each member in its own words, or else in another's.
    pub(super) fn members(&self) -> impl Iterator<Item = &Line> {
        self.views.iter().map(View::own).chain(self.absent.iter().map(|absent| &absent.line))
    }

    pub(super) fn member(&self, id: &NodeId) -> Option<&Line> {
        self.members().find(|line| line.id == *id)
    }

    pub(super) fn name(&self, id: &NodeId) -> String {
        let described = || self.member(id).map(Line::name);
        let answered = self.view(id).map(|view| view.address.to_string());
        answered.or_else(described).unwrap_or_else(|| id.short().into())
    }

    pub(super) fn primaries(&self) -> impl Iterator<Item = &View> {
        self.views.iter().filter(|view| view.own().is_primary)
    }

    pub(super) fn replicas_of(&self, id: &NodeId) -> impl Iterator<Item = &View> {
        self.views.iter().filter(move |view| view.own().follows.as_ref() == Some(id))
    }

    pub(super) fn unassigned(&self) -> Slots {
        Slots::from_runs(self.members().flat_map(|line| line.slots.runs())).complement()
    }

    /// Why slots cannot safely be moved yet. A member without slots may be absent.
    pub(super) fn unsettled(&self) -> Option<String> {
        let stranded = self.absent.iter().find(|absent| !absent.line.slots.is_empty());
        let stranded =
            stranded.map(|absent| format!("an owner of slots is out of reach: {absent}"));
        let idle = || self.views.iter().find(|view| !view.serves);
        let meeting = |view: &View| {
            Some(format!("{} is meeting {} again", view.address, view.table.met_twice()?.name()))
        };
        stranded
            .or_else(|| self.disagreement())
            .or_else(|| self.views.iter().find_map(meeting))
            .or_else(|| self.epoch_dispute())
            .or_else(|| idle().map(|view| format!("{} says the cluster is down", view.address)))
    }

    /// The first thing that a node believes of another, and that the other does not say of itself.
    pub(super) fn disagreement(&self) -> Option<String> {
        self.pairs().find_map(|(view, other)| {
            let (believer, subject, truth) = (&view.address, &other.address, other.own());
            Some(match view.table.others.get(other.id()) {
                None => format!("{believer} does not know {subject}"),
                Some(seen) if seen.health != Health::Linked => {
                    format!("{believer} has no link to {subject}, on bus port {}", seen.bus_port)
                }
                Some(seen) if seen.follows != truth.follows => {
                    format!("{believer} and {subject} disagree about the latter's role")
                }
                Some(seen) if seen.slots != truth.slots => {
                    format!("{believer} and {subject} disagree about the latter's slots")
                }
                Some(_) => return None,
            })
        })
    }

    /// A slot's new owner takes an epoch above all that it knows. If it has missed a higher one, or
    /// shares its own, the old owner's claim can win, and the new owner then deletes the keys.
    fn epoch_dispute(&self) -> Option<String> {
        self.pairs().filter(|(_, owner)| owner.has_slots()).find_map(|(view, owner)| {
            let (epoch, seen) = (owner.own().epoch, view.table.others.get(owner.id())?.epoch);
            (seen != epoch || (view.has_slots() && view.own().epoch == epoch)).then(|| {
                format!("{} and {} have not settled their epochs", view.address, owner.address)
            })
        })
    }

    fn pairs(&self) -> impl Iterator<Item = (&View, &View)> {
        let all = self.views.iter().flat_map(|a| self.views.iter().map(move |b| (a, b)));
        all.filter(|(a, b)| !std::ptr::eq(*a, *b))
    }

    /// The slots of each primary.
    pub(super) fn holdings(&self) -> BTreeMap<NodeId, Slots> {
        self.primaries().map(|view| (view.id().clone(), view.own().slots.clone())).collect()
    }
}

impl std::fmt::Display for Absent {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({})", self.reason, self.line.id.short())
    }
}

/// Surveys in brief, for tests.
#[cfg(test)]
pub(super) mod sketch {
    use super::*;

    pub(in crate::cluster) fn id(letter: char) -> NodeId {
        NodeId::parse(&letter.to_string().repeat(40)).unwrap()
    }

    /// Nodes that agree, each as `NAME HOST PRIMARY SLOTS...`: `a 1 - 0-99 [5->-b]`, `c 2 a`.
    pub(in crate::cluster) fn survey(nodes: &[&str]) -> Survey {
        let spell = |text: &str| -> String {
            let long = |c: char| if c.is_alphabetic() { id(c).to_string() } else { c.into() };
            text.chars().map(long).collect()
        };
        let line = |place: usize, viewer| {
            let [name, host, follows, slots @ ..] = &Vec::from_iter(nodes[place].split(' '))[..]
            else {
                panic!("{}", nodes[place]);
            };
            let myself = if place == viewer { "myself," } else { "" };
            let role = if *follows == "-" { "master" } else { "slave" };
            let [id, follows, slots] = [name, *follows, &slots.join(" ")].map(spell);
            format!(
                "{id} 10.0.0.{host}:1@2,{name} {myself}{role} {follows} 0 0 {place} connected {slots}\n"
            )
        };
        let view = |viewer| {
            let text: String = (0..nodes.len()).map(|place| line(place, viewer)).collect();
            let table = Table::parse(&text).unwrap();
            let address = table.own.addresses().next().unwrap();
            View {
                address,
                ip: table.own.ip.parse().ok(),
                table,
                serves: true,
                replication: Replication::InStep,
                keys: 0,
                uses_other_databases: false,
            }
        };
        Survey { views: (0..nodes.len()).map(view).collect(), absent: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::sketch::{id, survey};
    use super::*;

    fn verdict(change: impl FnOnce(&mut Survey)) -> String {
        let mut survey = survey(&["a 1 - 0-99", "b 2 - 100-16383", "c 3 a"]);
        change(&mut survey);
        survey.unsettled().unwrap_or_default()
    }

    fn belief(survey: &mut Survey, subject: char) -> &mut Line {
        survey.views[0].table.others.get_mut(&id(subject)).unwrap()
    }

    fn silence(survey: &mut Survey, place: usize) {
        let line = survey.views.remove(place).table.own;
        survey.absent.push(Absent { line, reason: "off".into(), is_loading: false });
    }

    #[test]
    fn every_kind_of_doubt_unsettles() {
        assert_eq!(verdict(|_| ()), "");
        assert_eq!(verdict(|s| s.views[0].table.others.clear()), "a:1 does not know b:1");
        assert!(verdict(|s| belief(s, 'b').health = Health::Unlinked).contains("no link"));
        assert!(verdict(|s| belief(s, 'c').follows = None).contains("role"));
        assert!(verdict(|s| belief(s, 'b').slots = Slots::default()).contains("slots"));
        assert!(verdict(|s| belief(s, 'b').epoch = 7).contains("epochs"));
        assert!(verdict(|s| s.views[2].serves = false).contains("down"));
    }

    #[test]
    fn only_an_owner_of_slots_must_answer() {
        assert_eq!(verdict(|s| silence(s, 2)), "");
        assert_eq!(verdict(|s| silence(s, 1)), "an owner of slots is out of reach: off (bbbbbbbb)");
    }
}
