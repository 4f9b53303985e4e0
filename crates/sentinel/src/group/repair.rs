//! Putting right a replica that reports the wrong role or the wrong primary.

use ochre_time::Time;

use super::{Group, PRIMARY};
use crate::wire::Role;
use crate::world::World;

/// Rounds of hellos in which news of a failover would have arrived.
const HELLO_ROUNDS: u32 = 4;

impl Group {
    /// It may be this sentinel that is out of date, so it waits first: for hellos if the node says
    /// that it is a primary, and for a leader to finish if it follows another node.
    pub(super) fn repair(&mut self, world: &mut World, at: usize) {
        let (node, primary) = (&self.nodes[at], self.primary());
        if at == PRIMARY || self.failover.is_some() || world.tilt_since.is_some() {
            return;
        }
        let (event, since, wait) = match node.role {
            Role::Primary => {
                ("+convert-to-slave", node.role_since, world.timers.publish * HELLO_ROUNDS)
            }
            Role::Replica if node.follows(&world.names, primary) => return,
            Role::Replica => {
                ("+fix-slave-config", node.upstream_since, self.settings.failover_timeout)
            }
        };
        let since = since.max(node.health_since);
        if node.down_since.is_some() || world.now < since + wait || !primary.is_reachable() {
            return;
        }
        // Alone, it could undo a failover that it has missed, and with it all the writes since.
        let lately =
            |heard: Time| heard > since && world.now < heard + world.timers.publish * HELLO_ROUNDS;
        if 1 + self.voters.values().filter(|voter| lately(voter.heard)).count() < self.majority() {
            return;
        }
        // In a handover the primary steps down first, so it must be heard from after the change.
        if primary.info_since(since).is_none_or(|info| info.role != Some(Role::Primary)) {
            self.nodes[PRIMARY].info_asked = None;
            return;
        }
        let address = primary.address.clone();
        self.nodes[at].assign(world, &self.settings, Some(&address));
        self.nodes[at].give_time_to_settle(world.now);
        self.announce_node(world, event, at);
    }
}
