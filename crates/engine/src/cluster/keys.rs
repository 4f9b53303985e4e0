//! What a change of a slot's owner does to keys and clients.

use ochre_protocol::Slot;

use crate::dataset::Dataset;
use crate::dispatch::Turn;
use crate::server::Server;

pub(crate) fn drop_keys(turn: &mut Turn<'_>, slot: Slot) {
    turn.db.drop_slot(slot);
}

pub(crate) fn drop_channels(_: &mut Server, _: Slot) {}

pub(crate) fn redirect_blocked(_: &mut Turn<'_>) {}

pub(crate) fn count_keys(db: &Dataset, slot: Slot) -> usize {
    db.slot_len(slot)
}
