//! Puts new settings in force in every part.

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_persistence::switch;

use crate::host::HostError;
use crate::server::Server;
use crate::wiring::persistence;

/// On an error the old settings stay. Relative paths in others start at `dir`, so the process moves
/// there first.
pub(crate) fn apply(
    db: &mut Dataset,
    server: &mut Server,
    config: Config,
) -> Result<(), HostError> {
    if config.dir == server.config.dir {
        return reconfigure(db, server, config);
    }
    server.host.enter(&config.dir)?;
    let result = reconfigure(db, server, config);
    server.host.enter(&server.config.dir).and(result)
}

fn reconfigure(db: &mut Dataset, server: &mut Server, config: Config) -> Result<(), HostError> {
    server.host.reconfigure(&config)?;
    let old = std::mem::replace(&mut server.config, config);
    if let Err(error) = switch::reconfigure(&mut persistence::context(db, server), &old) {
        server.config = old;
        return server.host.reconfigure(&server.config).and(Err(error.into()));
    }
    db.configure(&server.config);
    server.acl.reconfigure(&old, &server.config);
    server.eviction.recheck();
    crate::wiring::replication::reconfigure(db, server);
    if let Some(cluster) = &mut server.cluster {
        cluster.reconfigure(&server.config, &server.clock);
    }
    server.clients.renew_terms();
    Ok(())
}
