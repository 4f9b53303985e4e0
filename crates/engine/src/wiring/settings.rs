//! Puts new settings in force in every part.

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_persistence::switch;

use crate::persistence;
use crate::server::Server;

/// Puts new settings in force. On an error, which is for the operator, the old ones stay.
pub(crate) fn reconfigure(
    db: &mut Dataset,
    server: &mut Server,
    config: Config,
) -> Result<(), String> {
    server.host.reconfigure(&config)?;
    let old = std::mem::replace(&mut server.config, config);
    if let Err(error) = switch::reconfigure(&mut persistence::context(db, server), &old) {
        server.config = old;
        return server.host.reconfigure(&server.config).and(Err(error.to_string()));
    }
    db.configure(&server.config);
    server.acl.reconfigure(&old, &server.config);
    server.eviction.recheck();
    crate::replication::reconfigure(db, server);
    if let Some(cluster) = &mut server.cluster {
        cluster.reconfigure(&server.config, &server.clock);
    }
    server.clients.renew_terms();
    Ok(())
}
