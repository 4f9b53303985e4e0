//! What becomes of shard channels and blocked clients when slots change hands.

use ochre_cluster::{Placement, SlotSet};
use ochre_commands::Topic;
use ochre_protocol::Slot;

use crate::server::Server;
use crate::server::context::Turn;

/// Ends the subscriptions to the shard channels of slots that have gone. Each subscriber is
/// told, so that it can subscribe again at the new owner.
pub(super) fn drop_channels(server: &mut Server, gone: &SlotSet) {
    let Server { pubsub, clients, .. } = server;
    let names = pubsub.names(Topic::Shard).filter(|name| gone.contains(Slot::of(name)));
    for name in names.map(Vec::from).collect::<Vec<_>>() {
        for id in pubsub.subscribers_of(Topic::Shard, &name).collect::<Vec<_>>() {
            pubsub.unsubscribe(id, Topic::Shard, &name);
            if let Some(reply) = clients.end_subscription(id) {
                reply.push(3);
                reply.bulk("sunsubscribe");
                reply.bulk(&name);
                reply.integer(pubsub.count_of(id, Topic::Shard));
            }
        }
    }
}

/// Has the commands run again, and so be routed again, that wait for keys which may never come.
pub(super) fn redirect_blocked(turn: &mut Turn<'_>) {
    let Server { cluster: Some(cluster), blocking, .. } = &mut *turn.server else { return };
    blocking.retry_if(|key| {
        let placement = cluster.placement(Slot::of(key));
        cluster.is_down()
            || !matches!(placement, Placement::Mine | Placement::Migrating | Placement::Importing)
    });
}
