//! Clients that wait until replicas have their writes: WAIT and WAITAOF.

use ochre_dataset::Dataset;
use ochre_replication::Offset;
use ochre_storage::HashMap;

use super::{Replication, settle};
use crate::blocking::Blocking;
use crate::client::ClientId;
use crate::context::Context;
use crate::server::Server;

/// What a replica must have done with a write to count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holding {
    Applied,
    /// Synced to its append-only file.
    Synced,
}

#[derive(Default)]
pub(super) struct Waits {
    waiting: HashMap<ClientId, (Offset, Holding, usize)>,
    /// Replicas are to be asked where they are, at the end of this turn.
    pub(super) wants_acks: bool,
}

impl Waits {
    pub(super) fn forget(&mut self, id: ClientId) {
        self.waiting.remove(&id);
    }
}

impl Replication {
    /// Follows REPLCONF ACK.
    pub(crate) fn note_ack(
        &mut self,
        id: ClientId,
        applied: Offset,
        synced: Option<Offset>,
        blocking: &mut Blocking<crate::context::GiveUp>,
    ) {
        self.replicas.note_ack(id, applied, synced);
        self.waits.waiting.retain(|id, (offset, holding, needed)| {
            let is_served = self.replicas.count_at(*offset, *holding) >= *needed;
            if is_served {
                blocking.retry(*id);
            }
            !is_served
        });
    }
}

/// The offset at which the stream holds all of the running client's writes.
fn last_write(cx: &mut Context<'_>) -> Offset {
    let end = settle(cx.db, cx.server);
    Offset(end.0.saturating_sub(cx.db.log.stream_bytes_after(cx.client.last_write)))
}

/// How many replicas have all of the running client's writes.
pub(crate) fn count_copies(cx: &mut Context<'_>, holding: Holding) -> usize {
    // What a transaction or a script has written so far is not even in the stream.
    if cx.db.log.has_uncommitted() {
        return 0;
    }
    let offset = last_write(cx);
    cx.server.replication.replicas.count_at(offset, holding)
}

/// Has the running command, which is about to block, tried again once `needed` replicas have them.
pub(crate) fn wait_for_copies(cx: &mut Context<'_>, holding: Holding, needed: usize) {
    if cx.can_block() {
        let offset = last_write(cx);
        let waits = &mut cx.server.replication.waits;
        waits.waiting.insert(cx.client.id, (offset, holding, needed));
        waits.wants_acks = true;
    }
}

/// One request serves all who began to wait in this turn. CLIENT PAUSE stops the stream.
pub(super) fn request_if_wanted(db: &mut Dataset, server: &mut Server) {
    let state = &mut server.replication;
    let is_urgent = state.failover.is_some() || state.farewell.is_some();
    if state.waits.wants_acks && (is_urgent || !server.pause.is_active()) {
        state.waits.wants_acks = false;
        request(db, server);
    }
}

pub(super) fn request(db: &mut Dataset, server: &Server) {
    if !server.replication.replicas.is_empty() {
        db.log.signal_replicas(&["REPLCONF", "GETACK", "*"]);
    }
}
