//! Slots that have just been imported, while their source may still claim them.
//!
//! The importer takes a new epoch without a vote, so the source may have a later one that has not
//! been heard of yet. Yielding to that would drop the only copy of the slot's keys.

use std::collections::BTreeMap;

use ochre_protocol::Slot;
use ochre_time::Time;

use super::Cluster;
use crate::identity::{Epoch, NodeId};
use crate::slot_set::SlotSet;
use crate::topology::Move;

#[derive(Default)]
pub(super) struct Imports(BTreeMap<Slot, (NodeId, Time)>);

impl Imports {
    pub(super) fn note_claim(&mut self, from: NodeId, claimed: &SlotSet) {
        self.0.retain(|slot, (source, _)| *source != from || claimed.contains(*slot));
    }

    pub(super) fn forget(&mut self, slot: Slot) {
        self.0.remove(&slot);
    }

    pub(super) fn forget_old(&mut self, now: Time) {
        self.0.retain(|_, (_, until)| *until > now);
    }
}

impl Cluster {
    pub(super) fn acquire(&mut self, slot: Slot) {
        let id = self.my_id();
        self.topology.assign(&SlotSet::from_iter([slot]), Some(id));
        if let Some(Move::From(source)) = self.topology.moves.remove(&slot) {
            self.imports.0.insert(slot, (source, self.now + self.settings.node_timeout));
            self.bump_epoch();
        }
        self.publish_change();
    }

    pub(super) fn defend_imports(&mut self, claimant: NodeId, epoch: Epoch, claimed: &SlotSet) {
        let is_contested = self.imports.0.iter().any(|(slot, (source, _))| {
            *source == claimant && claimed.contains(*slot) && self.topology.is_mine(*slot)
        });
        if is_contested && epoch >= self.topology.me().config_epoch {
            self.take_new_epoch();
            self.has_news = true;
        }
    }
}
