//! Slots that another shard has taken while they had keys here. Dropping those takes a while, so
//! the list has to outlast a failover.

use ochre_protocol::Slot;

use super::{Cluster, Placement};
use crate::slot_set::SlotSet;

impl Cluster {
    /// The slots whose keys this shard's primary must drop.
    pub fn lost_slots(&self) -> &SlotSet {
        &self.topology.lost
    }

    /// For a primary. Ends the drop when no key is left. It spares a slot that this node serves or
    /// imports, as it may if it was elected before it heard of the loss.
    pub fn review_lost_slots(&mut self, has_keys: impl Fn(Slot) -> bool) {
        let is_gone = |slot: &Slot| {
            matches!(self.placement(*slot), Placement::Elsewhere | Placement::Unassigned)
        };
        let gone: SlotSet = self.topology.lost.iter().filter(is_gone).collect();
        let lost = if gone.iter().any(has_keys) { gone } else { SlotSet::default() };
        if lost != self.topology.lost {
            self.topology.lost = lost;
            self.bus.touch();
        }
    }

    /// For a replica, which takes its primary's word for it. From the bus alone it could not tell
    /// keys that are to be dropped from the only copies of keys that are yet to be moved.
    pub fn mirror_lost_slots(&mut self, slots: SlotSet) {
        if !self.topology.me().is_primary() {
            self.topology.lost = slots;
        }
    }
}
