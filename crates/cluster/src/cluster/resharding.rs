//! Moving a slot from one shard to another: CLUSTER SETSLOT.

use ochre_protocol::Slot;

use super::Cluster;
use super::standing::Freshness;
use crate::refusal::Refusal;
use crate::slot_set::SlotSet;
use crate::topology::Move;
use crate::wire::Dialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotChange<'a> {
    MigratingTo(&'a [u8]),
    ImportingFrom(&'a [u8]),
    Stable,
    Owner(&'a [u8]),
}

impl Cluster {
    /// `has_keys` is about this slot.
    pub fn set_slot(
        &mut self,
        slot: Slot,
        change: SlotChange<'_>,
        has_keys: bool,
    ) -> Result<(), Refusal> {
        if !self.topology.me().is_primary() {
            return Err(Refusal::SetSlotOnReplica);
        }
        let is_mine = self.topology.is_mine(slot);
        let primary = |name: &[u8], unknown: fn(Vec<u8>) -> Refusal| match self.find(name) {
            Ok(node) if node.is_primary() => Ok(node.id),
            Ok(_) => Err(Refusal::TargetIsReplica),
            Err(_) => Err(unknown(name.into())),
        };
        match change {
            SlotChange::MigratingTo(_) if !is_mine => return Err(Refusal::NotOwner(slot)),
            SlotChange::ImportingFrom(_) if is_mine => return Err(Refusal::AlreadyOwner(slot)),
            SlotChange::MigratingTo(name) => {
                self.topology.moves.insert(slot, Move::To(primary(name, Refusal::UnknownPartner)?));
                self.imports.forget(slot);
            }
            SlotChange::ImportingFrom(name) => {
                self.topology
                    .moves
                    .insert(slot, Move::From(primary(name, Refusal::UnknownPartner)?));
            }
            SlotChange::Stable => _ = self.topology.moves.remove(&slot),
            SlotChange::Owner(name) => match primary(name, Refusal::UnknownNode)? {
                id if id == self.my_id() => self.acquire(slot),
                _ if is_mine && has_keys => return Err(Refusal::SlotHasKeys(slot)),
                id => {
                    self.imports.forget(slot);
                    if is_mine {
                        self.topology.moves.remove(&slot);
                    }
                    self.transfer(&SlotSet::from_iter([slot]), id);
                }
            },
        }
        self.bus.touch();
        self.assess();
        Ok(())
    }

    /// How many of this node's replicas can be sent SETSLOT in the stream: none, if one of them is
    /// Redis, which would log it as a critical error.
    pub fn mirroring_replicas(&self) -> usize {
        let replicas = self.topology.replicas_of(self.my_id()).filter(|it| !it.has_failed());
        if replicas.clone().all(|it| it.contact.dialect == Dialect::Valkey) {
            replicas.count()
        } else {
            0
        }
    }

    /// Follows a SETSLOT of this node's primary, so that a move can go on after a failover. Who
    /// owns the slot is left to the bus.
    pub fn mirror_slot(&mut self, slot: Slot, change: SlotChange<'_>) {
        let known = |name| self.find(name).ok().map(|node| node.id);
        let movement = match change {
            SlotChange::MigratingTo(name) => known(name).map(Move::To),
            SlotChange::ImportingFrom(name) => known(name).map(Move::From),
            SlotChange::Stable | SlotChange::Owner(_) => None,
        };
        match movement {
            Some(movement) => self.topology.moves.insert(slot, movement),
            None => self.topology.moves.remove(&slot),
        };
        self.bus.touch();
    }

    /// For a replica after a full sync, which may have skipped the end of a move.
    pub fn forget_mirrored_moves(&mut self) {
        if !self.topology.me().is_primary() && !std::mem::take(&mut self.topology.moves).is_empty()
        {
            self.bus.touch();
        }
    }

    /// Accounts for the keys that a primary has in these slots, after loading or a promotion. It
    /// claims a slot that nobody has. One of another's is marked as being imported, which
    /// `redis-cli --cluster fix` can finish. Keys from the shard that it was in before are lost slots.
    pub fn account_for_keys(&mut self, occupied: &SlotSet) {
        let (me, mut strays) = (self.my_id(), occupied - &self.topology.me().slots);
        if std::mem::replace(&mut self.freshness, Freshness::Unknown) == Freshness::Foreign {
            self.topology.lost |= &strays;
            return self.bus.touch();
        }
        strays -= &self.topology.lost;
        self.topology.moves.keys().for_each(|slot| strays.remove(*slot));
        if !strays.is_empty() {
            tracing::warn!("This node has keys in slots that are not its own:{strays}");
            let mut unassigned = strays.clone();
            for slot in strays.iter() {
                if let Some(owner) = self.topology.owner(slot).map(|owner| owner.id) {
                    self.topology.moves.insert(slot, Move::From(owner));
                    unassigned.remove(slot);
                }
            }
            self.topology.assign(&unassigned, Some(me));
            self.publish_change();
        }
    }
}
