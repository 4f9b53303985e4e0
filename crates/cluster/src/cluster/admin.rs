//! An operator's commands.

use ochre_protocol::Slot;

use super::Cluster;
use super::standing::Freshness;
use crate::address::{Address, parse_host};
use crate::identity::{Epoch, NodeId};
use crate::node::Node;
use crate::refusal::Refusal;
use crate::slot_set::SlotSet;
use crate::topology::Topology;

impl Cluster {
    pub fn find(&self, name: &[u8]) -> Result<&Node, Refusal> {
        let node = NodeId::parse(name).and_then(|id| self.topology.get(id));
        node.ok_or_else(|| Refusal::UnknownNode(name.into()))
    }

    /// Returns false if the host is neither an IP address nor a name.
    pub fn meet(&mut self, host: &[u8], port: u16, bus_port: u16) -> bool {
        let Some(host) = parse_host(host) else { return false };
        self.start_handshake(Address::new(host, [port, 0], bus_port, self.settings.tls), true);
        true
    }

    pub fn forget(&mut self, name: &[u8]) -> Result<(), Refusal> {
        if let Some(id) = NodeId::parse(name) {
            if let Some(handshake) = self.membership.handshakes.remove(&id) {
                handshake.link.map(|link| self.bus.close(link));
                return Ok(());
            } else if self.membership.bans.contains_key(&id) {
                // A tool tells every node in turn, and gossip may have been quicker.
                return Ok(());
            }
        }
        match self.find(name)?.id {
            id if id == self.my_id() => return Err(Refusal::ForgetSelf),
            id if Some(id) == self.topology.me().primary() => return Err(Refusal::ForgetPrimary),
            id => self.banish(id, self.settings.ban),
        }
        self.assess();
        Ok(())
    }

    /// The slots as a set, if none is repeated and each has an owner, or each has none.
    fn gather(
        &self,
        slots: impl Iterator<Item = Slot>,
        are_owned: bool,
    ) -> Result<SlotSet, Refusal> {
        let mut set = SlotSet::default();
        for slot in slots {
            match self.topology.owner(slot) {
                Some(_) if !are_owned => return Err(Refusal::SlotBusy(slot)),
                None if are_owned => return Err(Refusal::SlotUnassigned(slot)),
                _ if !set.insert(slot) => return Err(Refusal::SlotRepeated(slot)),
                _ => {}
            }
        }
        Ok(set)
    }

    pub fn add_slots(&mut self, slots: impl Iterator<Item = Slot>) -> Result<(), Refusal> {
        let (slots, id) = (self.gather(slots, false)?, self.my_id());
        if !self.topology.me().is_primary() {
            return Err(Refusal::SlotsOnReplica);
        }
        self.topology.moves.retain(|slot, _| !slots.contains(*slot));
        self.topology.assign(&slots, Some(id));
        // This and a new epoch wait for the next heartbeat. `redis-cli --cluster fix` moves keys
        // here only afterwards, and a Redis node drops them as soon as it hears of the claim.
        self.bus.commit();
        self.assess();
        Ok(())
    }

    pub fn delete_slots(&mut self, slots: impl Iterator<Item = Slot>) -> Result<(), Refusal> {
        let slots = self.gather(slots, true)?;
        self.unassign(&slots);
        Ok(())
    }

    pub fn flush_slots(&mut self, has_keys: bool) -> Result<(), Refusal> {
        if has_keys {
            return Err(Refusal::FlushWithKeys);
        }
        self.unassign(&self.topology.me().slots.clone());
        Ok(())
    }

    fn unassign(&mut self, slots: &SlotSet) {
        self.topology.moves.retain(|slot, _| !slots.contains(*slot));
        self.topology.assign(slots, None);
        self.bus.commit();
        self.assess();
    }

    pub fn replicate(&mut self, name: &[u8], has_keys: bool) -> Result<(), Refusal> {
        let (me, primary) = (self.topology.me(), self.find(name)?);
        if primary.id == me.id {
            return Err(Refusal::ReplicateSelf);
        } else if !primary.is_primary() {
            return Err(Refusal::ReplicateReplica);
        } else if me.is_primary() && (has_keys || me.slot_count > 0) {
            return Err(Refusal::NotEmpty);
        }
        self.follow(primary.id);
        Ok(())
    }

    pub fn set_config_epoch(&mut self, epoch: Epoch) -> Result<(), Refusal> {
        if self.known_nodes() > 1 {
            return Err(Refusal::EpochInCompany);
        } else if self.topology.me().config_epoch != Epoch(0) {
            return Err(Refusal::EpochAlreadySet);
        }
        self.topology.me_mut().config_epoch = epoch;
        self.topology.current_epoch = self.topology.current_epoch.max(epoch);
        self.bus.commit();
        Ok(())
    }

    /// Makes this node a lone primary without slots; if `is_hard`, with a new id and no epochs.
    /// The caller drops a replica's data.
    pub fn reset(&mut self, is_hard: bool, has_keys: bool) -> Result<(), Refusal> {
        let old = self.topology.me();
        if old.is_primary() && has_keys {
            return Err(Refusal::ResetWithKeys);
        }
        let id = if is_hard { NodeId::random(&mut self.random) } else { old.id };
        let mut me = Node::new(id, old.address.clone());
        (me.names, me.no_failover) = (old.names.clone(), old.no_failover);
        me.shard = NodeId::random(&mut self.random);
        let old = std::mem::replace(&mut self.topology, Topology::new(me));
        if !is_hard {
            self.topology.me_mut().config_epoch = old.me().config_epoch;
            (self.topology.current_epoch, self.topology.last_vote) =
                (old.current_epoch, old.last_vote);
        }
        for link in self.bus.links.keys().copied().collect::<Vec<_>>() {
            self.bus.close(link);
        }
        self.membership.handshakes.clear();
        self.membership.bans.clear();
        self.freshness = Freshness::Unknown;
        tracing::info!("Reset, and now the lone node {id}");
        self.change_role();
        Ok(())
    }

    /// Has the state saved again, whether or not it has changed.
    pub fn touch(&mut self) {
        self.bus.touch();
    }
}
