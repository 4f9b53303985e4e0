//! Who owns a slot: the primary that claims it with the latest epoch.

use super::Cluster;
use crate::identity::NodeId;
use crate::io::LinkId;
use crate::node::Role;
use crate::slot_set::SlotSet;
use crate::topology::{Move, Topology};
use crate::wire::{Body, Claim, Flags, Header};

impl Cluster {
    /// Takes in what a heartbeat says of its sender's role and slots.
    pub(super) fn take_in_role(&mut self, link: LinkId, header: &Header, shard: Option<NodeId>) {
        match header.primary {
            Some(primary) if primary == header.sender => return,
            Some(primary) => self.take_in_replica(header, primary),
            // A replica that does not know its own primary.
            None if header.flags.contains(Flags::REPLICA) => return,
            None => self.take_in_primary(header, shard),
        }
        if header.slots != self.topology.head_of(&self.topology[header.sender]).slots {
            self.later_claims(header)
                .into_iter()
                .for_each(|it| self.send_on(link, &Body::Update(it)));
        }
        self.rejoin_shard(header.sender);
    }

    /// The claims that outrank the one in a header.
    pub(super) fn later_claims(&self, header: &Header) -> Vec<Claim> {
        let owners = self.topology.owners_of(&(&header.slots - &self.topology.disowned));
        let later =
            owners.into_iter().filter(|(owner, _)| owner.config_epoch > header.config_epoch);
        later
            .map(|(owner, _)| Claim {
                owner: owner.id,
                epoch: owner.config_epoch,
                slots: &owner.slots - &self.topology.disowned,
            })
            .collect()
    }

    fn take_in_primary(&mut self, header: &Header, shard: Option<NodeId>) {
        let (id, epoch) = (header.sender, header.config_epoch);
        let was_reset = !self.topology[id].is_primary() && header.slots.is_empty();
        let shard = shard.or_else(|| was_reset.then(|| NodeId::random(&mut self.random)));
        self.note_primary(id);
        if let Some(shard) = shard.filter(|shard| *shard != self.topology[id].shard) {
            self.topology.set_shard(id, shard);
            self.bus.touch();
        }
        let node = &self.topology[id];
        if epoch >= node.config_epoch && node.slot_count > 0 {
            let (kept, dropped) = (&node.slots & &header.slots, &node.slots - &header.slots);
            self.topology.disowned -= &kept;
            self.topology.disowned |= &dropped;
        }
        self.imports.note_claim(id, &header.slots);
        self.weigh(Claim { owner: id, epoch, slots: header.slots.clone() });

        // No two primaries may share an epoch, or their claims could not be told apart.
        let me = self.topology.me();
        if me.is_primary() && me.config_epoch == epoch && me.id < id {
            self.take_new_epoch();
            tracing::info!(
                "Took the epoch {}, since {id} has the same",
                self.topology.current_epoch
            );
        }
    }

    fn note_primary(&mut self, id: NodeId) {
        let node = &mut self.topology[id];
        if !node.is_primary() {
            node.wants_replicas = node.primary().is_some();
            node.role = Role::Primary;
            self.bus.touch();
        }
    }

    fn take_in_replica(&mut self, header: &Header, primary: NodeId) {
        let node = &self.topology[header.sender];
        // On its two links, a node's word that it has won may overtake its last word as a replica.
        let is_overtaken = node.is_voter()
            && header.config_epoch < node.config_epoch
            && self.is_within(self.settings.node_timeout, node.epoch_rose_at);
        if is_overtaken {
            return;
        }
        if node.slot_count > 0 {
            self.bequeath(header, primary);
            self.topology.assign(&self.topology[header.sender].slots.clone(), None);
        }
        let (node, shard) =
            (&self.topology[header.sender], self.topology.get(primary).map(|it| it.shard));
        if node.primary() != Some(primary) || shard.is_some_and(|shard| shard != node.shard) {
            self.topology.attach(header.sender, primary);
            self.bus.touch();
        }
    }

    /// A primary has become a replica of `heir`. The slots that it says are there now go there at
    /// once, so that there is no gap until the heir is heard from.
    fn bequeath(&mut self, header: &Header, heir: NodeId) {
        let (id, epoch) = (header.sender, header.config_epoch);
        let left = |topology: &Topology| &topology[id].slots & &header.slots;
        if epoch > self.topology[id].config_epoch {
            self.receive_update(Claim { owner: heir, epoch, slots: left(&self.topology) });
        }
        // The end of a move need not bring a new epoch.
        let (slots, shard) = (left(&self.topology), self.topology[id].shard);
        if slots.is_empty()
            || !self.topology.get(heir).is_some_and(|it| it.is_primary() && it.shard != shard)
        {
            return;
        } else if heir != self.my_id() {
            return self.transfer(&slots, heir);
        }
        for slot in slots.iter() {
            if self.topology.move_of(slot) == Some(Move::From(id)) {
                self.acquire(slot);
            }
        }
    }

    pub(super) fn receive_update(&mut self, claim: Claim) {
        if self.is_other_node(claim.owner) && claim.epoch > self.topology[claim.owner].config_epoch
        {
            self.note_primary(claim.owner);
            self.weigh(claim);
        }
    }

    /// Gives another primary those of the slots that nobody claims with as late an epoch.
    fn weigh(&mut self, Claim { owner, epoch, slots }: Claim) {
        let node = &mut self.topology[owner];
        if epoch > node.config_epoch {
            (node.config_epoch, node.epoch_rose_at) = (epoch, Some(self.now));
            self.topology.current_epoch = self.topology.current_epoch.max(epoch);
            self.bus.touch();
        }
        if slots == self.topology[owner].slots {
            return;
        }
        let mut won = &slots - &self.topology[owner].slots;
        self.defend_imports(owner, epoch, &won);
        for (rival, contested) in self.topology.owners_of(&(&won - &self.topology.disowned)) {
            if rival.config_epoch >= epoch {
                won -= &contested;
            }
        }
        if !won.is_empty() {
            self.transfer(&won, owner);
        }
    }

    /// Gives slots to another primary, and draws the consequences for this node.
    pub(super) fn transfer(&mut self, slots: &SlotSet, to: NodeId) {
        let head = self.topology.head_of(self.topology.me());
        let (head, taken) = (head.id, &head.slots & slots);
        let is_awaited = |slot: &_| self.topology.move_of(*slot) == Some(Move::To(to));
        let handed_over = SlotSet::from_iter(taken.iter().filter(is_awaited));
        self.redirect_moves(slots, to, head);
        self.topology.assign(slots, Some(to));
        self.bus.touch();
        if taken.is_empty() || to == head {
            return;
        }
        let (head, heir) = (&self.topology[head], &self.topology[to]);
        // Joining another shard drops all keys, and these have no other copy.
        let is_needed = self.topology.me().is_primary()
            && (self.data.has_keys && !handed_over.is_empty()
                || self.topology.moves.values().any(|it| matches!(it, Move::From(_))));
        let may_leave = self.settings.allow_replica_migration && !is_needed;
        if head.slot_count == 0 && (heir.shard == head.shard || may_leave) {
            tracing::info!("{heir} has taken the last slots of this shard's primary");
            self.follow(to);
        } else if self.topology.me().is_primary() {
            self.topology.lost |= &(&taken - &handed_over);
            self.handed_over |= &handed_over;
            self.bus.commit();
        }
    }

    /// Keeps the open moves true while `slots` go `to` a new owner. A move outlasts a failover at
    /// either end, and ends when its slot changes shard.
    fn redirect_moves(&mut self, slots: &SlotSet, to: NodeId, my_head: NodeId) {
        let mut moves = std::mem::take(&mut self.topology.moves);
        let shard_of = |id| self.topology.get(id).map(|node| node.shard);
        let is_arriving = shard_of(to) == shard_of(my_head);
        moves.retain(|slot, movement| {
            let partner = movement.partner();
            let is_succeeded = shard_of(*partner) == shard_of(to)
                && self.topology.get(*partner).is_some_and(|it| (&it.slots - slots).is_empty());
            if is_succeeded {
                *partner = to;
            }
            !slots.contains(*slot) || matches!(movement, Move::To(_)) == is_arriving
        });
        self.topology.moves = moves;
    }

    /// Puts this node under the primary of its shard, if a heartbeat from `id` shows that it is not.
    fn rejoin_shard(&mut self, id: NodeId) {
        let (me, node) = (self.topology.me(), &self.topology[id]);
        let head = self.topology.head_of(me);
        if head.id == id {
            // A replica has no replicas of its own.
            let next = self.topology.primary_of(node).filter(|next| next.is_primary());
            next.map(|next| next.id).into_iter().for_each(|next| self.follow(next));
        } else if head.slot_count == 0 && node.is_voter() && node.shard == head.shard {
            self.follow(id);
        }
    }
}
