//! Every write that was tried. Each names its predecessor, so together they form a tree, which
//! forks where a failover or a crash lost writes. Any node's journal must be one path from the root.

use std::cell::RefCell;

use ochre_protocol::Response;

use crate::client::text;
use crate::journal::{self, Entry, Journal, WriteId};
use crate::trace::{self, Check};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Unknown,
    Acknowledged,
    Refused,
}

struct Write {
    journal: Journal,
    entry: Entry,
    outcome: Outcome,
}

#[derive(Default)]
pub(crate) struct History(RefCell<Vec<Write>>);

impl History {
    pub(crate) fn begin(&self, journal: Journal, predecessor: WriteId) -> Entry {
        let mut writes = self.0.borrow_mut();
        let entry = Entry { id: WriteId(writes.len() + 1), predecessor };
        writes.push(Write { journal, entry, outcome: Outcome::Unknown });
        entry
    }

    pub(crate) fn end(&self, id: WriteId, outcome: Outcome) {
        self.0.borrow_mut()[id.0 - 1].outcome = outcome;
    }

    pub(crate) fn latest(&self) -> WriteId {
        WriteId(self.0.borrow().len())
    }

    pub(crate) fn has_acknowledged(&self, journal: Journal, after: WriteId) -> bool {
        let later = &self.0.borrow()[after.0..];
        later.iter().any(|it| it.journal == journal && it.outcome == Outcome::Acknowledged)
    }

    /// Checks what `node` has replied to [`Journal::read`], and returns the writes that it has.
    pub(crate) fn check(&self, node: &str, journal: Journal, replies: &[Response]) -> Vec<WriteId> {
        self.verify(journal, replies).unwrap_or_else(|(check, fault)| {
            trace::fail(check, format_args!("in {journal} on {node}, {fault}"));
            Vec::new()
        })
    }

    fn verify(
        &self,
        journal: Journal,
        replies: &[Response],
    ) -> Result<Vec<WriteId>, (Check, String)> {
        let entries = journal::parse(&text(&replies[0]))
            .ok_or_else(|| (Check::History, "the journal is garbled".into()))?;
        let (writes, mut last) = (self.0.borrow(), WriteId::NONE);
        for &entry @ Entry { id, predecessor } in &entries {
            let write = writes.get(id.0.wrapping_sub(1));
            let Some(write) = write.filter(|it| it.journal == journal && it.entry == entry) else {
                return Err((Check::History, format!("write {id} is one that nobody sent")));
            };
            if predecessor != last {
                let fault = format!("write {id} follows {last}, but was made after {predecessor}");
                return Err((Check::History, fault));
            } else if write.outcome == Outcome::Refused {
                return Err((Check::Transaction, format!("write {id} is there, but was refused")));
            }
            last = id;
        }
        let (found, expected) =
            (Vec::from_iter(replies[1..].iter().map(text)), Journal::expected(&entries));
        if found != expected {
            let fault = format!("the keys after write {last} are {found:?}, not {expected:?}");
            return Err((Check::Transaction, fault));
        }
        Ok(entries.iter().map(|entry| entry.id).collect())
    }
}
