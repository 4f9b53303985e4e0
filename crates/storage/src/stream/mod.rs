//! The stream value type: a sequence of entries ordered by id, and the consumer groups reading it.
//!
//! Every part that can grow (nodes, groups, consumers, pending lists) lives in a copy-on-write
//! tree, so a loan costs two reference counts whatever the stream holds.

mod builder;
mod entries;
mod footprint;
mod group;
mod id;
mod name;
mod node;
#[cfg(test)]
mod tests;
mod tree;

use std::borrow::Borrow;

pub use builder::{Builder, GroupBuilder, Inconsistency};
pub use entries::{AppendError, Entries, Metadata, Precision, SetMetadataError, Threshold};
pub use group::{Consumer, Delivery, Group, Pending, Position};
pub use id::StreamId;
use name::Name;
pub use node::{Fields, Limits, StreamEntry};
use tree::Tree;

/// Counters stop at the greatest value that a command can state, so that a log can restore them.
fn incremented(counter: u64) -> u64 {
    counter.saturating_add(1).min(i64::MAX as u64)
}

#[derive(Clone, Default)]
pub struct Stream {
    entries: Entries,
    groups: Tree<Name, Group>,
}

impl Stream {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// An empty stream is still a value: it keeps its last id and its groups.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The name that OBJECT ENCODING gives.
    pub(crate) fn encoding(&self) -> &'static str {
        "stream"
    }

    /// Heap bytes held, estimated from `samples` nodes, groups and consumers, or from all when it
    /// is 0.
    pub(crate) fn heap_size(&self, samples: usize) -> usize {
        // The groups divide a large number of samples among them.
        let each = samples.div_ceil(self.groups.len().max(1)).max(samples.min(16));
        self.entries.heap_size(samples)
            + self.groups.heap_size(samples, Name::heap_size, |group| group.heap_size(each))
    }

    pub fn entries(&self) -> &Entries {
        &self.entries
    }

    pub fn entries_mut(&mut self) -> &mut Entries {
        &mut self.entries
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// The groups, ordered by name.
    pub fn groups(&self) -> impl Iterator<Item = (&[u8], &Group)> {
        self.groups.iter().map(|(name, group)| (name.borrow(), group))
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.groups.get(name)
    }

    /// A group to change, together with the entries that it reads.
    pub fn group_mut(&mut self, name: &[u8]) -> Option<(&mut Group, &Entries)> {
        Some((self.groups.get_mut(name)?, &self.entries))
    }

    /// Returns false, and changes nothing, if the name is taken.
    pub fn create_group(&mut self, name: &[u8], position: Position) -> bool {
        let is_new = self.group(name).is_none();
        if is_new {
            self.groups.insert(Name::new(name), Group::new(position));
        }
        is_new
    }

    pub fn remove_group(&mut self, name: &[u8]) -> Option<Group> {
        self.groups.remove(name)
    }
}
