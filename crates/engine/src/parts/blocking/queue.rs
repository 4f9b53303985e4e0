//! The clients that wait for one key.

use std::collections::{BTreeMap, BTreeSet};

use ochre_commands::Need;
use ochre_system::ClientId;

/// A place in the order of arrival.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

impl Ticket {
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

#[derive(Default)]
pub(super) struct Queue {
    /// No line is empty.
    lines: BTreeMap<Need, BTreeMap<Ticket, ClientId>>,
    /// Whether the key has changed since its waiters were last asked about.
    pub(super) is_ready: bool,
}

/// For each line that a change may serve, the ticket from which it has yet to be. Taking the least
/// each time serves the lines as one, in order of arrival.
#[derive(Default)]
pub(crate) struct Round(BTreeSet<(Ticket, Need)>);

impl Queue {
    pub(super) fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    pub(super) fn needs(&self) -> impl Iterator<Item = &Need> {
        self.lines.keys()
    }

    pub(super) fn join(&mut self, need: Need, ticket: Ticket, id: ClientId) {
        self.lines.entry(need).or_default().insert(ticket, id);
    }

    pub(super) fn leave(&mut self, need: &Need, ticket: Ticket) {
        if let Some(line) = self.lines.get_mut(need) {
            line.remove(&ticket);
            if line.is_empty() {
                self.lines.remove(need);
            }
        }
    }

    pub(super) fn start_round(&mut self, is_met: impl Fn(&Need) -> bool) -> Round {
        self.is_ready = false;
        let lines = self.lines.iter().filter(|(need, _)| is_met(need));
        Round(lines.filter_map(|(need, line)| Some((*line.keys().next()?, need.clone()))).collect())
    }

    pub(super) fn next_in(
        &self,
        round: &mut Round,
        is_met: impl Fn(&Need) -> bool,
    ) -> Option<ClientId> {
        loop {
            let (from, need) = round.0.pop_first()?;
            let Some(line) = self.lines.get(&need).filter(|_| is_met(&need)) else { continue };
            let mut rest = line.range(from..);
            let Some((_, id)) = rest.next() else { continue };
            round.0.extend(rest.next().map(|(ticket, _)| (*ticket, need)));
            return Some(*id);
        }
    }
}
