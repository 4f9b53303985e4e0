//! Bringing replication, the data and the clients in line with the state machine.

use ochre_cluster::{SlotChange, SlotSet};
use ochre_config::Endpoint;
use ochre_dataset::Dataset;
use ochre_protocol::Slot;

use super::{keys, lost};
use crate::parts::cluster::endpoint_of;
use crate::server::Server;
use crate::server::context::Turn;
use crate::wiring::replication;

const HOLD: &str = "cluster failover";
/// Stands for the host of a primary whose address is not known. It is never dialled.
const NOWHERE: &str = "?";

pub(super) fn obey(turn: &mut Turn<'_>) {
    let Some(mode) = &mut turn.server.cluster else { return };
    let (machine, obeyed) = (&mode.machine, &mut mode.obeyed);
    obeyed.is_behind = false;
    let routes = (machine.revision(), machine.is_down());
    if std::mem::replace(&mut obeyed.routes, routes) != routes {
        let topology = machine.topology();
        let slots = topology.head_of(topology.me()).slots();
        let gone = &std::mem::replace(&mut obeyed.slots, slots.clone()) - slots;
        keys::drop_channels(turn.server, &gone);
        keys::redirect_blocked(turn);
    }
    take_role(turn.db, turn.server);
    note_full_sync(turn.server);
    tidy_keys(turn);

    // Last, so that the writes which were held back meet the new role.
    let server = &mut *turn.server;
    let Some(mode) = &mut server.cluster else { return };
    let wants_pause = mode.machine.wants_pause();
    if std::mem::replace(&mut mode.obeyed.is_paused, wants_pause) != wants_pause {
        server.pause.hold_writes(HOLD, wants_pause, &mut server.clients);
        mode.wake = server.clock.now();
    }
}

pub(super) fn take_role(db: &mut Dataset, server: &mut Server) {
    let Some(mode) = &mut server.cluster else { return };
    let me = mode.machine.topology().me();
    let has_changed = std::mem::replace(&mut mode.obeyed.primary, me.primary()) != me.primary();
    if me.is_primary() {
        if server.replication.is_replica() {
            replication::promote(db, server);
        }
        return;
    }
    mode.obeyed.has_checked_keys = false;
    let wanted = mode.machine.primary().and_then(|primary| endpoint_of(primary, &server.config));
    let has_moved = wanted.is_some() && wanted.as_ref() != server.replication.primary();
    if has_changed || has_moved || !server.replication.is_replica() {
        let primary = wanted.unwrap_or_else(|| Endpoint { host: NOWHERE.into(), port: 0 });
        replication::follow(primary, db, server);
    }
}

fn note_full_sync(server: &mut Server) {
    let run = server.replication.run();
    if let Some(mode) = &mut server.cluster
        && !server.persistence.is_loading()
        && mode.obeyed.run.replace(run).is_some_and(|earlier| earlier != run)
    {
        mode.machine.forget_mirrored_moves();
    }
}

/// Follows a SETSLOT in the primary's stream.
pub(crate) fn mirror_slot(server: &mut Server, slot: Slot, change: SlotChange<'_>) {
    note_full_sync(server);
    if let Some(mode) = &mut server.cluster {
        mode.rouse(&server.clock).mirror_slot(slot, change);
    }
}

fn tidy_keys(turn: &mut Turn<'_>) {
    let is_loading = turn.server.persistence.is_loading();
    let Some(mode) = &mut turn.server.cluster else { return };
    if is_loading {
        mode.obeyed.is_behind = true;
        return;
    }
    let has_keys = |slot: &Slot| turn.db.slot_len(*slot) > 0;
    let is_primary = !mode.is_replica();
    if is_primary && !std::mem::replace(&mut mode.obeyed.has_checked_keys, true) {
        mode.rouse(&turn.server.clock).account_for_keys(&Slot::all().filter(has_keys).collect());
    }
    let left_behind =
        SlotSet::from_iter(mode.machine.take_handed_over_slots().iter().filter(has_keys));
    if is_primary && !left_behind.is_empty() {
        mode.rouse(&turn.server.clock).account_for_keys(&left_behind);
    }
    lost::review(turn.db, turn.server);
}
