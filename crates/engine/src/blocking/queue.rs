//! The clients that wait for one key.

use std::collections::BTreeMap;

use ochre_commands::Need;

use crate::client::ClientId;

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

    /// The first waiter with this need, from a ticket on.
    pub(super) fn first(&self, need: &Need, from: Ticket) -> Option<(Ticket, ClientId)> {
        self.lines.get(need)?.range(from..).next().map(|(ticket, id)| (*ticket, *id))
    }
}
