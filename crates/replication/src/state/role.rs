//! Becoming a replica, and becoming a primary.

use ochre_config::Endpoint;

use super::host::{Closing, Host, Node};
use super::upstream::Upstream;
use super::{fresh_id, quorum};

/// The data, its position and this server's own replicas stay, since the new primary may share
/// their history.
pub fn follow(primary: Endpoint, host: &mut impl Host) {
    tracing::info!("Connecting to the primary {primary}");
    hang_up(host.node());
    host.prepare_for_role(Some(&primary));
    let Node { state, db, config, now, .. } = host.node();
    state.amend(db, config, |state| state.upstream = Some(Upstream::new(primary, now)));
}

pub fn promote(host: &mut impl Host) {
    hang_up(host.node());
    host.prepare_for_role(None);
    if host.node().state.is_torn() {
        // The append-only file lacks the half of a transaction that the data now keeps.
        host.data_replaced();
    }
    let Node { state, db, config, links, now } = host.node();
    state.clear_halt(config);
    // They reconnect at once, and so learn the new id.
    state.replicas.dismiss_all(links, now);
    state.amend(db, config, |state| {
        (state.upstream, state.source) = (None, None);
        state.own_keys.clear();
        state.ledger.branch(fresh_id(&state.system));
    });
    db.log.restate_database();
    quorum::engage(host);
    tracing::info!("Now a primary, with the replication id {}", host.node().state.history_id());
}

fn hang_up(Node { state, links, .. }: Node<'_>) {
    if let Some(id) = state.upstream.as_ref().and_then(Upstream::link_id) {
        links.end(id, Closing::Now);
    }
}
