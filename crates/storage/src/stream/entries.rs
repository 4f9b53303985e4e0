//! A stream's entries: appending, seeking, deleting and trimming, and what is remembered of entries
//! that are gone.

use std::ops::RangeInclusive;

use super::node::{Field, Limits, Node, StreamEntry};
use super::tree::Tree;
use super::{StreamId, incremented};
use crate::memory::Shared;

/// The most bytes of names and values in one entry.
const MAX_PAYLOAD: usize = 1 << 30;

/// What a stream knows beyond the entries that it still has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Metadata {
    /// Every new entry needs a greater id than this.
    pub last_id: StreamId,
    /// The greatest id deleted singly. Trimming does not count.
    pub max_deleted_id: StreamId,
    /// Entries appended in the stream's whole life.
    pub entries_added: u64,
}

/// What trimming aims for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Threshold {
    MaxLen(usize),
    MinId(StreamId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Exact,
    /// Removes whole nodes only, and `limit` entries at most.
    WholeNodes {
        limit: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AppendError {
    IdNotGreater,
    NoFields,
    TooLarge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetMetadataError {
    LastIdBelowLastEntry,
    FewerAddedThanPresent,
}

#[derive(Clone, Default)]
pub struct Entries {
    /// By base id: the id of the first entry that the node had. No node is empty.
    nodes: Tree<StreamId, Shared<Node>>,
    len: usize,
    metadata: Metadata,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn metadata(&self) -> Metadata {
        self.metadata
    }

    pub fn set_metadata(&mut self, metadata: Metadata) -> Result<(), SetMetadataError> {
        if self.last().is_some_and(|last| metadata.last_id < last.id) {
            return Err(SetMetadataError::LastIdBelowLastEntry);
        }
        if metadata.entries_added < self.len as u64 {
            return Err(SetMetadataError::FewerAddedThanPresent);
        }
        self.metadata = metadata;
        Ok(())
    }

    pub fn first(&self) -> Option<StreamEntry<'_>> {
        self.nodes.first()?.1.iter().next()
    }

    pub fn last(&self) -> Option<StreamEntry<'_>> {
        self.nodes.last()?.1.iter().last()
    }

    /// The first entry's id, or 0-0 when there is none.
    pub fn first_id(&self) -> StreamId {
        self.first().map_or(StreamId::MIN, |entry| entry.id)
    }

    pub fn get(&self, id: StreamId) -> Option<StreamEntry<'_>> {
        let (_, node) = self.nodes.floor(&id)?;
        node.iter().find(|entry| entry.id >= id).filter(|entry| entry.id == id)
    }

    pub fn range(&self, ids: RangeInclusive<StreamId>) -> impl Iterator<Item = StreamEntry<'_>> {
        let (start, end) = ids.into_inner();
        let first_base = match self.nodes.floor(&start) {
            Some((base, node)) if start <= node.last_appended() => *base,
            _ => start,
        };
        self.nodes
            .range(first_base..=end)
            .flat_map(|(_, node)| node.iter())
            .skip_while(move |entry| entry.id < start)
            .take_while(move |entry| entry.id <= end)
    }

    /// The same entries as [`range`](Self::range), last first.
    pub fn range_rev(
        &self,
        ids: RangeInclusive<StreamId>,
    ) -> impl Iterator<Item = StreamEntry<'_>> {
        let (start, end) = ids.into_inner();
        self.nodes
            .descend_from(end)
            .flat_map(|(_, node)| node.iter().collect::<Vec<_>>().into_iter().rev())
            .skip_while(move |entry| entry.id > end)
            .take_while(move |entry| entry.id >= start)
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// The pages of the tree that finds the nodes.
    pub fn index_page_count(&self) -> usize {
        self.nodes.page_count()
    }

    /// The entries, node by node. No node is empty.
    pub fn nodes(&self) -> impl Iterator<Item = impl Iterator<Item = StreamEntry<'_>>> {
        self.nodes.iter().map(|(_, node)| node.iter())
    }

    pub fn append<'a>(
        &mut self,
        id: StreamId,
        fields: impl Iterator<Item = Field<'a>> + Clone,
        limits: Limits,
    ) -> Result<(), AppendError> {
        if id <= self.metadata.last_id {
            return Err(AppendError::IdNotGreater);
        }
        let payload = payload_size(fields.clone())?;
        match self.nodes.last_mut() {
            // The last id can be set back to below a deleted entry's, but a node only goes forward.
            Some(tail) if tail.has_room(payload, limits) && tail.last_appended() < id => {
                tail.make_mut().push(id, fields);
            }
            tail => {
                if let Some(tail) = tail.and_then(Shared::get_mut) {
                    tail.seal();
                }
                self.nodes.insert(id, Shared::new(Node::new(id, fields)));
            }
        }
        self.len += 1;
        self.metadata.last_id = id;
        self.metadata.entries_added = incremented(self.metadata.entries_added);
        Ok(())
    }

    /// Returns whether the entry was there.
    pub fn delete(&mut self, id: StreamId) -> bool {
        let holder = self.nodes.floor(&id).filter(|_| self.get(id).is_some());
        let Some((base, len)) = holder.map(|(base, node)| (*base, node.len())) else {
            return false;
        };
        if len == 1 {
            self.nodes.remove(&base);
        } else if let Some(node) = self.nodes.get_mut(&base) {
            node.make_mut().remove(id);
        }
        self.len -= 1;
        self.metadata.max_deleted_id = self.metadata.max_deleted_id.max(id);
        true
    }

    /// Removes the oldest entries, and returns how many.
    pub fn trim(&mut self, threshold: Threshold, precision: Precision) -> usize {
        let mut removed = 0;
        while let Some((base, node)) = self.nodes.first() {
            let (base, len) = (*base, node.len());
            let excess = match (threshold, precision) {
                (Threshold::MaxLen(max), _) => self.len.saturating_sub(max).min(len),
                (Threshold::MinId(min), _) if node.last_appended() < min => len,
                (Threshold::MinId(_), Precision::WholeNodes { .. }) => 0,
                (Threshold::MinId(min), Precision::Exact) => {
                    node.iter().take_while(|entry| entry.id < min).count()
                }
            };
            let allowed = match precision {
                Precision::Exact => excess > 0,
                Precision::WholeNodes { limit } => excess == len && removed + len <= limit,
            };
            if !allowed {
                break;
            }
            if excess == len {
                self.nodes.remove(&base);
            } else if let Some(node) = self.nodes.get_mut(&base) {
                node.make_mut().remove_first(excess);
            }
            self.len -= excess;
            removed += excess;
        }
        removed
    }

    /// How many entries had been added up to and including `id`, where that can be told without
    /// counting: at either end of the stream, and at the start only if nothing after it is deleted.
    pub(super) fn added_through(&self, id: StreamId) -> Option<u64> {
        let Metadata { last_id, max_deleted_id, entries_added } = self.metadata;
        if entries_added == 0 || id == last_id || (self.is_empty() && id < last_id) {
            return Some(entries_added);
        }
        let first_id = self.first_id();
        let has_no_gaps = max_deleted_id == StreamId::MIN
            || max_deleted_id < first_id && (id == StreamId::MIN || max_deleted_id <= id);
        (id < last_id && id <= first_id && has_no_gaps)
            .then(|| entries_added - self.len as u64 + u64::from(id == first_id))
    }

    /// Whether an entry with this id or a greater one may have been deleted from among those present.
    pub(super) fn has_gap_from(&self, id: StreamId) -> bool {
        let deleted = self.metadata.max_deleted_id;
        !self.is_empty() && deleted != StreamId::MIN && id <= deleted
    }

    /// Adds a node read from a file. Its ids must be greater than any here.
    pub(super) fn push_node(&mut self, base: StreamId, mut node: Node) {
        node.seal();
        self.len += node.len();
        self.nodes.insert(base, Shared::new(node));
    }

    pub(super) fn heap_size(&self, samples: usize) -> usize {
        self.nodes.heap_size(samples, |_| 0, Shared::piece_size)
    }
}

fn payload_size<'a>(fields: impl Iterator<Item = Field<'a>>) -> Result<usize, AppendError> {
    match fields.map(|(name, value)| name.len() + value.len()).reduce(usize::saturating_add) {
        None => Err(AppendError::NoFields),
        Some(size) if size > MAX_PAYLOAD => Err(AppendError::TooLarge),
        Some(size) => Ok(size),
    }
}
