//! What a full sync needs of persistence, at either end.

use std::io;

use ochre_dataset::Dataset;
use ochre_persistence::snapshot::Feed;

use super::snapshot::{self, Purpose};
use super::{Persistence, aof};
use crate::server::Server;

impl Persistence {
    pub(crate) fn can_snapshot(&self) -> bool {
        self.snapshot.is_none() && !self.is_loading()
    }

    /// Until [`data_replaced`], clients get LOADING and nothing is saved.
    pub(crate) fn await_sync(&mut self) {
        self.awaits_sync = true;
    }

    pub(crate) fn is_awaiting_sync(&self) -> bool {
        self.awaits_sync
    }
}

pub(crate) fn snapshot_for_replicas(
    db: &mut Dataset,
    server: &mut Server,
    write: impl FnOnce(&mut Feed) -> io::Result<()> + Send + 'static,
) -> io::Result<()> {
    snapshot::start(db, server, Purpose::FullSync, move |feed| {
        write(feed).inspect_err(|error| tracing::warn!("A full sync has failed: {error}"))
    })
}

/// The dataset has changed in a way that no log describes.
pub(crate) fn data_replaced(db: &mut Dataset, server: &mut Server) {
    server.persistence.awaits_sync = false;
    aof::rebuild(db, server);
}
