//! Rebuilds a stream from parts read from a file, in the order that RDB has them, and refuses parts
//! that contradict each other.

use std::collections::BTreeMap;
use std::fmt;

use super::name::{Alias, Name};
use super::node::{Field, Node};
use super::tree::Tree;
use super::{
    Consumer, Delivery, Entries, Group, Metadata, Position, SetMetadataError, Stream, StreamId,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inconsistency {
    EntryOutOfOrder(StreamId),
    EntryWithoutFields(StreamId),
    LastIdBelowLastEntry,
    FewerAddedThanPresent,
    DuplicateGroup,
    DuplicateConsumer,
    DuplicatePending(StreamId),
    /// A consumer holds an id that is not pending in its group, or that another consumer holds.
    UnknownPending(StreamId),
    PendingWithoutConsumer(StreamId),
}

impl fmt::Display for Inconsistency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::EntryOutOfOrder(id) => write!(f, "stream entry {id} is out of order"),
            Self::EntryWithoutFields(id) => write!(f, "stream entry {id} has no fields"),
            Self::LastIdBelowLastEntry => f.write_str("a stream has an entry beyond its last id"),
            Self::FewerAddedThanPresent => f.write_str("a stream has more entries than were added"),
            Self::DuplicateGroup => f.write_str("two consumer groups have the same name"),
            Self::DuplicateConsumer => f.write_str("two consumers in a group have the same name"),
            Self::DuplicatePending(id) => write!(f, "stream entry {id} is pending twice"),
            Self::UnknownPending(id) => {
                write!(f, "a consumer holds entry {id}, which its group has not given to it")
            }
            Self::PendingWithoutConsumer(id) => write!(f, "pending entry {id} has no consumer"),
        }
    }
}

impl std::error::Error for Inconsistency {}

/// Collects a stream's entries. Groups follow, through [`GroupBuilder`].
#[derive(Default)]
pub struct Builder {
    entries: Entries,
    open: Option<(StreamId, Node)>,
    last_id: Option<StreamId>,
}

impl Builder {
    /// Adds an entry to the current node.
    pub fn push<'a>(
        &mut self,
        id: StreamId,
        fields: impl Iterator<Item = Field<'a>> + Clone,
    ) -> Result<(), Inconsistency> {
        if Some(id) <= self.last_id {
            return Err(Inconsistency::EntryOutOfOrder(id));
        }
        if fields.clone().next().is_none() {
            return Err(Inconsistency::EntryWithoutFields(id));
        }
        match &mut self.open {
            Some((_, node)) => node.push(id, fields),
            None => self.open = Some((id, Node::new(id, fields))),
        }
        self.last_id = Some(id);
        Ok(())
    }

    /// Ends the current node, if it has any entry. Keeping the file's nodes keeps what approximate
    /// trimming does the same across a restart.
    pub fn end_node(&mut self) {
        if let Some((base, node)) = self.open.take() {
            self.entries.push_node(base, node);
        }
    }

    pub fn finish(mut self, metadata: Metadata) -> Result<Stream, Inconsistency> {
        self.end_node();
        self.entries.set_metadata(metadata).map_err(|error| match error {
            SetMetadataError::LastIdBelowLastEntry => Inconsistency::LastIdBelowLastEntry,
            SetMetadataError::FewerAddedThanPresent => Inconsistency::FewerAddedThanPresent,
        })?;
        Ok(Stream { entries: self.entries, groups: Tree::default() })
    }
}

/// Collects a group: first its pending entries, then the consumers that hold them.
pub struct GroupBuilder {
    position: Position,
    pending: BTreeMap<StreamId, (Option<Alias>, Delivery)>,
    consumers: Tree<Name, Consumer>,
}

impl GroupBuilder {
    pub fn new(position: Position) -> Self {
        Self { position, pending: BTreeMap::new(), consumers: Tree::default() }
    }

    pub fn add_pending(&mut self, id: StreamId, delivery: Delivery) -> Result<(), Inconsistency> {
        match self.pending.insert(id, (None, delivery)) {
            Some(_) => Err(Inconsistency::DuplicatePending(id)),
            None => Ok(()),
        }
    }

    pub fn add_consumer(
        &mut self,
        name: &[u8],
        seen_time: i64,
        active_time: Option<i64>,
        pending_ids: impl IntoIterator<Item = StreamId>,
    ) -> Result<(), Inconsistency> {
        let name = Name::new(name);
        let mut pending = Tree::default();
        for id in pending_ids {
            match self.pending.get_mut(&id) {
                Some((owner @ None, _)) => *owner = Some(name.alias()),
                _ => return Err(Inconsistency::UnknownPending(id)),
            }
            pending.insert(id, ());
        }
        let consumer = Consumer { name: name.alias(), seen_time, active_time, pending };
        match self.consumers.insert(name, consumer) {
            Some(_) => Err(Inconsistency::DuplicateConsumer),
            None => Ok(()),
        }
    }

    /// Adds the group to `stream`.
    pub fn finish(self, name: &[u8], stream: &mut Stream) -> Result<(), Inconsistency> {
        if stream.group(name).is_some() {
            return Err(Inconsistency::DuplicateGroup);
        }
        let mut pending = Tree::default();
        for (id, (owner, delivery)) in self.pending {
            pending.insert(id, (owner.ok_or(Inconsistency::PendingWithoutConsumer(id))?, delivery));
        }
        let group = Group { position: self.position, pending, consumers: self.consumers };
        stream.groups.insert(Name::new(name), group);
        Ok(())
    }
}
