//! Hands the write log to its consumers: the backlog, and the append-only file.

use ochre_dataset::Dataset;

use crate::server::Server;

/// Gives what has been committed since the last call to each consumer. This ends every turn.
pub(crate) fn hand_out(db: &mut Dataset, server: &mut Server) {
    for (bytes, end) in db.log.take_for_file() {
        crate::persistence::aof::append(bytes, end, server);
    }
}
