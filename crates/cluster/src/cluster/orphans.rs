//! Replica migration: a spare replica goes to a primary that has lost all of its own.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Cluster;

/// Lets the replicas of a new primary find it first.
const GRACE: Duration = Duration::from_secs(5);

impl Cluster {
    /// Every replica makes the same choice, so that only one goes: that with the lowest id, among
    /// those of the primaries that have the most.
    pub(super) fn consider_migrating(&mut self) {
        let me = self.topology.me();
        let (my_id, Some(my_primary)) = (me.id, me.primary()) else { return };
        let mut counts = BTreeMap::new();
        for primary in self.topology.nodes().filter(|it| it.is_fine()).filter_map(|it| it.primary())
        {
            *counts.entry(primary).or_insert(0) += 1;
        }
        for node in self.topology.nodes_mut() {
            let is_orphan = node.is_voter() && node.is_fine() && !counts.contains_key(&node.id);
            node.orphaned_at =
                (is_orphan && node.wants_replicas).then(|| node.orphaned_at.unwrap_or(self.now));
        }
        let orphans =
            self.others_where(|node| node.orphaned_at.is_some_and(|at| self.now - at > GRACE));
        let Some(orphan) = orphans.into_iter().min() else { return };
        let most = counts.values().max();
        let spares = self.topology.nodes().filter(|node| {
            node.is_fine() && node.primary().is_some_and(|primary| counts.get(&primary) == most)
        });
        if self.settings.allow_replica_migration
            && !self.is_down()
            && !self.is_handing_over()
            && self.topology.get(my_primary).is_some_and(|primary| primary.is_fine())
            && most > Some(&self.settings.migration_barrier)
            && spares.map(|node| node.id).min() == Some(my_id)
        {
            tracing::info!("Migrating to {}, which has no working replica", self.topology[orphan]);
            self.follow(orphan);
        }
    }
}
