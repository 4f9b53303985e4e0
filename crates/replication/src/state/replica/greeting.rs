//! What a replica says of itself when it calls its primary.

use ochre_config::{Config, Endpoint};

use crate::state::host::Node;
use crate::{Credentials, Greeting, Guard};

pub(crate) fn greeting(primary: &Endpoint, node: &Node<'_>) -> Greeting {
    let Node { state, db, config, now, .. } = node;
    let unless_empty = |text: &Vec<u8>| (!text.is_empty()).then(|| text.clone());
    let position = state.ledger.position();
    // Data from another primary is not guarded: whoever named this one has decided.
    let source = state.source.as_ref().filter(|source| source.primary == *primary);
    let guarded = source.zip(position).filter(|_| config.replica_protect_data && !db.is_empty());
    let handover = state.failover.as_ref();
    let has_nothing = position.is_none() && db.is_empty();
    let guard = handover.filter(|_| !has_nothing).and_then(|it| it.guard()).or_else(|| {
        guarded.map(|(source, position)| match source.run_id.clone() {
            run_id if state.is_torn() => Guard::SourceOfTorn { run_id },
            run_id => Guard::Source { position, run_id },
        })
    });
    let wants_full_sync = state.upstream.as_ref().is_some_and(|it| it.wants_full_sync);
    Greeting {
        credentials: unless_empty(&config.masterauth)
            .map(|password| Credentials { user: unless_empty(&config.masteruser), password }),
        port: announced_port(config),
        address: unless_empty(&config.replica_announce_ip),
        position: position.filter(|_| !wants_full_sync),
        failover: handover.is_some_and(|handover| handover.asks(*now)),
        inquire: config.replica_protect_data || guard.is_some(),
        guard,
    }
}

fn announced_port(config: &Config) -> u16 {
    let tls_port = if config.tls_replication { config.tls_port } else { 0 };
    [config.replica_announce_port, tls_port]
        .into_iter()
        .find(|port| *port != 0)
        .unwrap_or(config.port)
}
