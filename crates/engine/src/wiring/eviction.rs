//! Evicts until memory is within `maxmemory`, or the time for that is up.

use crate::parts::eviction::{Pressure, policy, time_limit};
use crate::server::context::Turn;

/// The clock is read after this many evictions.
const KEYS_PER_STEP: usize = 16;

#[inline]
fn is_over_limit(Turn { db, server }: &Turn<'_>) -> bool {
    let (limit, counted) = (server.config.maxmemory as usize, server.system.memory_counted());
    limit > 0 && counted > limit && counted.saturating_sub(db.log.buffered()) > limit
}

#[inline]
pub(crate) fn make_room(turn: &mut Turn<'_>) {
    let is_exempt =
        || turn.server.replication.is_replica() && turn.server.config.replica_ignore_maxmemory;
    let over = is_over_limit(turn) && !turn.server.persistence.is_loading() && !is_exempt();
    turn.server.eviction.pressure = if over { evict(turn) } else { Pressure::None };
}

fn evict(turn: &mut Turn<'_>) -> Pressure {
    let (started, limit) =
        (turn.server.clock.now(), time_limit(turn.server.config.maxmemory_eviction_tenacity));
    // The excess may be no more than a flushed table that a snapshot still reads.
    while turn.db.weigh_flushed(KEYS_PER_STEP) {
        if !is_over_limit(turn) {
            return Pressure::None;
        } else if turn.server.clock.tick() - started >= limit {
            return Pressure::Behind;
        }
    }
    let Some(policy) = policy(&turn.server.config, turn.db.tracking()) else {
        return Pressure::OutOfMemory;
    };
    if turn.server.pause.is_active() {
        return Pressure::None;
    }
    let mut evicted = 0usize;
    let pressure = loop {
        let victim = turn.server.eviction.evictor.choose(turn.db.keyspace(), policy, turn.db.now());
        let Some((db, slot)) = victim else { break Pressure::OutOfMemory };
        let pending = turn.db.reclaimer.pending();
        turn.db.evict(db, slot);
        evicted += 1;
        // The journal has a copy of the key, which may be most of what there was to free.
        if !turn.db.journal.is_empty() {
            crate::wiring::changes::publish(turn, None);
        }
        if !is_over_limit(turn) {
            break Pressure::None;
        }
        // A value that is being freed elsewhere may be larger than was estimated.
        if turn.db.reclaimer.pending() > pending
            || evicted.is_multiple_of(KEYS_PER_STEP) && turn.server.clock.tick() - started >= limit
        {
            break Pressure::Behind;
        }
    };
    let spent = turn.server.clock.tick() - started;
    turn.server.record_latency("eviction-cycle", spent);
    pressure
}
