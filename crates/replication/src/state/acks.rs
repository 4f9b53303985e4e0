//! Clients that wait until replicas have their writes: WAIT and WAITAOF.

use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_storage::HashMap;
use ochre_system::ClientId;

use super::Replication;
use crate::Offset;

/// What a replica must have done with a write to count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    Applied,
    /// Synced to its append-only file.
    Synced,
}

#[derive(Default)]
pub(crate) struct Waits {
    waiting: HashMap<ClientId, (Offset, Holding, usize)>,
    /// Replicas are to be asked where they are, at the end of this turn.
    pub(crate) wants_acks: bool,
}

impl Waits {
    pub(crate) fn forget(&mut self, id: ClientId) {
        self.waiting.remove(&id);
    }
}

impl Replication {
    /// Follows REPLCONF ACK, and has each client woken whose wait that ends.
    pub fn note_ack(
        &mut self,
        id: ClientId,
        applied: Offset,
        synced: Option<Offset>,
        mut wake: impl FnMut(ClientId),
    ) {
        self.replicas.note_ack(id, applied, synced);
        self.waits.waiting.retain(|id, (offset, holding, needed)| {
            let is_served = self.replicas.count_at(*offset, *holding) >= *needed;
            if is_served {
                wake(*id);
            }
            !is_served
        });
    }

    /// The offset at which the stream holds all that the log has up to `logged`.
    fn offset_of(&mut self, logged: LogOffset, db: &mut Dataset) -> Offset {
        Offset(self.catch_up(db).0.saturating_sub(db.log.stream_bytes_after(logged)))
    }

    /// How many replicas have all that the log has up to `logged`.
    pub fn count_copies(&mut self, logged: LogOffset, holding: Holding, db: &mut Dataset) -> usize {
        // What a transaction or a script has written so far is not even in the stream.
        if db.log.has_uncommitted() {
            return 0;
        }
        let offset = self.offset_of(logged, db);
        self.replicas.count_at(offset, holding)
    }

    /// Has [`Self::note_ack`] wake `waiter` once `needed` replicas have it.
    pub fn wait_for_copies(
        &mut self,
        waiter: ClientId,
        logged: LogOffset,
        holding: Holding,
        needed: usize,
        db: &mut Dataset,
    ) {
        let offset = self.offset_of(logged, db);
        self.waits.waiting.insert(waiter, (offset, holding, needed));
        self.waits.wants_acks = true;
    }

    /// One request serves all who began to wait in this turn. CLIENT PAUSE stops the stream.
    #[inline]
    pub(crate) fn request_acks_if_wanted(&mut self, db: &mut Dataset, is_paused: bool) {
        let is_urgent = self.is_failing_over() || self.is_shutting_down();
        if self.waits.wants_acks && (is_urgent || !is_paused) {
            self.waits.wants_acks = false;
            self.request_acks(db);
        }
    }

    pub(crate) fn request_acks(&self, db: &mut Dataset) {
        if !self.replicas.is_empty() {
            db.log.signal_replicas(&["REPLCONF", "GETACK", "*"]);
        }
    }
}
