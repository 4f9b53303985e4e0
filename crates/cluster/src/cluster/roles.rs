//! Changes to this node's own role, and how fit its data is for the role of primary.

use ochre_time::Time;

use super::Cluster;
use super::standing::{Election, Freshness, Manual};
use crate::identity::{Epoch, NodeId};
use crate::node::{Node, Role};

impl Cluster {
    pub(super) fn follow_data(&mut self) {
        let me = self.topology.me_mut();
        if !me.is_primary() {
            self.freshness = match (self.data.synced_at, self.freshness) {
                (Some(time), _) => Freshness::AsOf(time),
                (None, Freshness::AsOf(_)) if self.data.offset.is_none() => Freshness::Unknown,
                (None, unchanged) => unchanged,
            };
        }
        // A replica that cannot stand must not outrank one that can.
        let counts =
            me.is_primary() || self.freshness != Freshness::Foreign && !self.data.is_halted;
        me.offset = self.data.offset.filter(|_| counts).unwrap_or(0);
    }

    /// The primary from which this node should take its data now.
    pub fn primary(&self) -> Option<&Node> {
        self.topology.my_primary()
    }

    /// Whether this node's primary has answered at its address since `time`. Until it has, another
    /// node may be there, whose data would replace this one's.
    pub fn has_primary_answered_since(&self, time: Time) -> bool {
        self.primary().is_some_and(|primary| {
            primary.contact.answered_at >= Some(time)
                && self.bus.is_proven(primary.contact.outbound)
        })
    }

    /// This node must have no slots.
    pub(super) fn follow(&mut self, id: NodeId) {
        let (me, primary) = (self.topology.me(), &self.topology[id]);
        if me.primary() == Some(id) {
            return;
        }
        tracing::info!("Now a replica of {primary}");
        let (my_id, was_serving) = (me.id, me.is_primary() && !self.is_down());
        if primary.shard != me.shard {
            self.freshness = Freshness::Foreign;
            self.topology.moves.clear();
        } else if was_serving {
            self.freshness = Freshness::AsOf(self.now);
        }
        self.topology.attach(my_id, id);
        self.data.synced_at = None;
        self.follow_data();
        self.change_role();
        self.ping(id);
    }

    /// Takes the slots of this node's primary.
    pub(super) fn take_over(&mut self, epoch: Epoch) {
        let Some(primary) = self.topology.my_primary() else { return };
        let slots = &primary.slots - &self.topology.disowned;
        let me = self.topology.me_mut();
        (me.role, me.config_epoch, me.wants_replicas) = (Role::Primary, epoch, true);
        let id = me.id;
        self.topology.assign(&slots, Some(id));
        self.change_role();
    }

    pub(super) fn change_role(&mut self) {
        (self.election, self.manual) = (Election::Idle, Manual::None);
        self.publish_change();
    }

    /// Returns whether this node needed a new epoch to have the latest.
    pub fn bump_epoch(&mut self) -> bool {
        let own = self.topology.me().config_epoch;
        let is_behind = own == Epoch(0) || own < self.topology.current_epoch;
        if is_behind {
            self.take_new_epoch();
        }
        is_behind
    }

    /// Dates this node's claim later than any other that it knows, without a vote.
    pub(super) fn take_new_epoch(&mut self) {
        self.topology.current_epoch = self.topology.current_epoch.next();
        self.topology.me_mut().config_epoch = self.topology.current_epoch;
        self.bus.commit();
    }

    /// Saves a change to this node's role or slots, and then tells everyone.
    pub(super) fn publish_change(&mut self) {
        self.bus.commit();
        self.has_news = true;
        self.assess();
    }
}
