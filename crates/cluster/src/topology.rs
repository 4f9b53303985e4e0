//! The members of the cluster and who owns each slot, as one node sees them.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use ochre_protocol::Slot;

use crate::identity::{Epoch, NodeId};
use crate::node::{Node, Role};
use crate::slot_set::SlotSet;

/// Ten times the size for which the protocol is meant.
pub(crate) const MOST_NODES: usize = 10_000;

/// Places in the list of nodes. This node is always the first.
const ME: u16 = 0;
const NOBODY: u16 = u16::MAX;

/// A slot that is being moved, key by key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    To(NodeId),
    From(NodeId),
}

impl Move {
    pub(crate) fn partner(&mut self) -> &mut NodeId {
        let (Self::To(partner) | Self::From(partner)) = self;
        partner
    }
}

pub struct Topology {
    nodes: IndexMap<NodeId, Node, RandomState>,
    owners: Box<[u16; Slot::COUNT]>,
    /// Slots that their owner has stopped claiming. It goes on counting as their owner, so that
    /// there is no gap, but any other claim wins.
    pub(crate) disowned: SlotSet,
    /// Of this shard. A replica keeps them for the day on which it takes over.
    pub(crate) moves: BTreeMap<Slot, Move>,
    /// Slots that another shard has taken, until the last of their keys has been dropped. A replica
    /// keeps these too.
    pub(crate) lost: SlotSet,
    pub(crate) current_epoch: Epoch,
    pub(crate) last_vote: Epoch,
}

impl Topology {
    pub(crate) fn new(me: Node) -> Self {
        Self {
            nodes: IndexMap::from_iter([(me.id, me)]),
            owners: Box::new([NOBODY; Slot::COUNT]),
            disowned: SlotSet::default(),
            moves: BTreeMap::new(),
            lost: SlotSet::default(),
            current_epoch: Epoch::default(),
            last_vote: Epoch::default(),
        }
    }

    pub fn current_epoch(&self) -> Epoch {
        self.current_epoch
    }

    #[inline]
    pub fn me(&self) -> &Node {
        &self.nodes[usize::from(ME)]
    }

    pub(crate) fn me_mut(&mut self) -> &mut Node {
        &mut self.nodes[usize::from(ME)]
    }

    pub fn get(&self, id: NodeId) -> Option<&Node> {
        self.nodes.get(&id)
    }

    pub(crate) fn get_mut(&mut self, id: NodeId) -> Option<&mut Node> {
        self.nodes.get_mut(&id)
    }

    /// This node comes first.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> + Clone {
        self.nodes.values()
    }

    pub(crate) fn nodes_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        self.nodes.values_mut()
    }

    pub(crate) fn others(&self) -> impl ExactSizeIterator<Item = &Node> + Clone {
        self.nodes().skip(1)
    }

    pub(crate) fn random_other(&self, random: &mut fastrand::Rng) -> Option<&Node> {
        (self.nodes.len() > 1).then(|| &self.nodes[random.usize(1..self.nodes.len())])
    }

    pub fn voters(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.is_voter())
    }

    pub(crate) fn majority(&self) -> usize {
        self.voters().count() / 2 + 1
    }

    pub fn replicas_of(&self, primary: NodeId) -> impl Iterator<Item = &Node> + Clone {
        self.nodes().filter(move |node| node.primary() == Some(primary))
    }

    pub(crate) fn primary_of(&self, node: &Node) -> Option<&Node> {
        self.get(node.primary()?)
    }

    pub(crate) fn my_primary(&self) -> Option<&Node> {
        self.primary_of(self.me())
    }

    /// The node whose slots and epoch stand for those of `node`: its primary, or else itself.
    pub fn head_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        self.primary_of(node).unwrap_or(node)
    }

    #[inline]
    pub(crate) fn is_mine(&self, slot: Slot) -> bool {
        self.owners[slot.index()] == ME
    }

    #[inline]
    pub fn owner(&self, slot: Slot) -> Option<&Node> {
        self.nodes.get_index(self.owners[slot.index()].into()).map(|(_, node)| node)
    }

    #[inline]
    pub fn move_of(&self, slot: Slot) -> Option<Move> {
        self.moves.get(&slot).copied()
    }

    /// The owners of these slots, each with its part of them.
    pub(crate) fn owners_of(&self, slots: &SlotSet) -> Vec<(&Node, SlotSet)> {
        let parts = self.voters().map(|node| (node, &node.slots & slots));
        parts.filter(|(_, part)| !part.is_empty()).collect()
    }

    /// Returns false if it is known already, or there is no room. It must have no slots.
    pub(crate) fn add(&mut self, node: Node) -> bool {
        let fits = self.nodes.len() < MOST_NODES && !self.nodes.contains_key(&node.id);
        fits && self.nodes.insert(node.id, node).is_none()
    }

    /// Not for this node itself.
    pub(crate) fn remove(&mut self, id: NodeId) -> Option<Node> {
        self.assign(&self.get(id)?.slots.clone(), None);
        let (place, _, node) = self.nodes.swap_remove_full(&id)?;
        if let Some((_, moved)) = self.nodes.get_index(place) {
            moved.slots.iter().for_each(|slot| self.owners[slot.index()] = place as u16);
        }
        self.moves.retain(|_, it| *it.partner() != id);
        self.nodes_mut().for_each(|node| node.reports.retain(|(reporter, _)| *reporter != id));
        Some(node)
    }

    pub(crate) fn assign(&mut self, slots: &SlotSet, to: Option<NodeId>) {
        let place = to.and_then(|id| self.nodes.get_index_of(&id)).map_or(NOBODY, |it| it as u16);
        let mut last_loser = NOBODY;
        for slot in slots.iter() {
            let loser = std::mem::replace(&mut self.owners[slot.index()], place);
            if loser != last_loser && loser != NOBODY {
                let node = &mut self.nodes[usize::from(loser)];
                node.slots -= slots;
                (node.slot_count, last_loser) = (node.slots.len(), loser);
            }
        }
        self.disowned -= slots;
        let uses_replicas = self.nodes().any(|node| !node.is_primary());
        if let Some((_, node)) = self.nodes.get_index_mut(place.into()) {
            node.wants_replicas |= uses_replicas && node.slot_count == 0;
            node.slots |= slots;
            node.slot_count = node.slots.len();
        }
    }

    /// The node must have no slots.
    pub(crate) fn attach(&mut self, replica: NodeId, primary: NodeId) {
        self[replica].role = Role::Replica(Some(primary));
        if let Some(primary) = self.get_mut(primary) {
            primary.wants_replicas = true;
            let shard = primary.shard;
            self.set_shard(replica, shard);
        }
    }

    /// Its replicas go with it.
    pub(crate) fn set_shard(&mut self, id: NodeId, shard: NodeId) {
        let members = self.nodes_mut().filter(|node| node.id == id || node.primary() == Some(id));
        members.for_each(|node| node.shard = shard);
    }
}

/// For a node that is known to be there.
impl Index<NodeId> for Topology {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[&id]
    }
}

impl IndexMut<NodeId> for Topology {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[&id]
    }
}
