//! Drops the keys of slots that another primary has taken, in slices between commands.
//!
//! Until its turn comes a key stays in the table, and then it is deleted as any other is. So a
//! snapshot, the log and the replicas agree at every point. Routing keeps clients away from these
//! keys, counts leave them out, and the few commands that would come across them wait.

use ochre_cluster::SlotSet;
use ochre_dataset::Dataset;
use ochre_protocol::Slot;

use crate::server::Server;
use crate::server::context::Turn;

const KEYS_PER_SLICE: usize = 1024;
/// Starts the argument of a PING that tells replicas which slots are being dropped, so that the one
/// which takes over can go on. A replica that is not Ochre runs it as any other PING.
const NOTICE: &str = "lost-slots";

/// `None` unless this is a primary with slots to empty.
fn lost_slots(server: &Server) -> Option<&SlotSet> {
    let mode = server.cluster.as_ref().filter(|mode| !mode.is_replica())?;
    Some(mode.machine.lost_slots()).filter(|lost| !lost.is_empty())
}

pub(crate) fn is_lost(server: &Server, slot: Slot) -> bool {
    lost_slots(server).is_some_and(|lost| lost.contains(slot))
}

/// How many keys are yet to be dropped.
pub(crate) fn lost_keys(db: &Dataset, server: &Server) -> usize {
    lost_slots(server).map_or(0, |lost| lost.iter().map(|slot| db.slot_len(slot)).sum())
}

/// Starts or ends the drop, as the state machine and the keys call for.
pub(super) fn review(db: &mut Dataset, server: &mut Server) {
    if lost_slots(server).is_some()
        && let Some(mode) = &mut server.cluster
    {
        mode.machine.review_lost_slots(|slot| db.slot_len(slot) > 0);
        if mode.machine.lost_slots().is_empty() && server.migration.is_dropping_slots {
            tracing::info!("The keys of the lost slots have been dropped");
            tell_replicas(db, &SlotSet::default());
        }
    }
    let is_dropping = lost_slots(server).is_some();
    let was_dropping = std::mem::replace(&mut server.migration.is_dropping_slots, is_dropping);
    if let Some(lost) = lost_slots(server).filter(|_| !was_dropping) {
        tracing::warn!("Dropping the keys of slots that another primary has taken:{lost}");
    } else if was_dropping && !is_dropping {
        server.pause.resume_postponed(&mut server.clients);
    }
}

/// Returns whether another slice should follow at once.
#[inline]
pub(super) fn run_slice(turn: &mut Turn<'_>) -> bool {
    // A pause promises that the data stands still, as a failover needs it to.
    let may_run = turn.server.migration.is_dropping_slots
        && !turn.server.pause.is_active()
        && !turn.server.persistence.is_loading();
    if may_run {
        drop_keys(turn, KEYS_PER_SLICE);
    }
    may_run
}

/// For a command that should wait for the drop but could not, because a script has called it.
pub(crate) fn finish_drop(turn: &mut Turn<'_>) {
    review(turn.db, turn.server);
    drop_keys(turn, usize::MAX);
}

fn drop_keys(turn: &mut Turn<'_>, mut budget: usize) {
    let Some(lost) = lost_slots(turn.server) else { return };
    // Each slice says it again, for a replica that has only just come.
    tell_replicas(turn.db, lost);
    turn.db.journal.has_audience = turn.server.has_audience();
    for slot in lost.iter() {
        budget -= turn.db.drop_from_slot(slot, budget);
        if budget == 0 {
            break;
        }
    }
    crate::wiring::changes::publish(turn, None);
    if budget > 0 {
        review(turn.db, turn.server);
    }
}

fn tell_replicas(db: &mut Dataset, lost: &SlotSet) {
    let is_in_unit = db.log.has_uncommitted();
    db.log.append_for_replicas(db.view.db, &[b"PING", format!("{NOTICE}{lost}").as_bytes()]);
    if !is_in_unit {
        db.log.commit();
    }
}

/// Takes in the argument of a PING in the primary's stream.
pub(crate) fn mirror_lost_slots(server: &mut Server, message: &[u8]) {
    let slots = str::from_utf8(message).ok().and_then(|text| text.strip_prefix(NOTICE));
    if let (Some(mode), Some(slots)) = (&mut server.cluster, slots.and_then(SlotSet::parse)) {
        mode.machine.mirror_lost_slots(slots);
    }
}
