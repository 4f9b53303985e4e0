//! Keeps memory within `maxmemory`, in bounded steps.

use std::time::Duration;

use ochre_config::{Config, MaxmemoryPolicy};
use ochre_storage::access::Tracking;
use ochre_storage::eviction::{Evictor, Order, Policy, Scope};
use ochre_storage::memory;

use crate::context::Turn;

/// The clock is read after this many evictions.
const KEYS_PER_STEP: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Pressure {
    #[default]
    None,
    /// Over the limit with keys left to evict. Commands run, and eviction goes on between them.
    Behind,
    OutOfMemory,
}

#[derive(Default)]
pub(crate) struct Eviction {
    evictor: Evictor,
    pressure: Pressure,
}

impl Eviction {
    /// As of the start of the running command.
    pub(crate) fn is_out_of_memory(&self) -> bool {
        self.pressure == Pressure::OutOfMemory
    }

    pub(crate) fn is_behind(&self) -> bool {
        self.pressure == Pressure::Behind
    }

    /// Has the limit looked at soon, without waiting for a command.
    pub(crate) fn recheck(&mut self) {
        self.pressure = Pressure::Behind;
    }
}

fn policy(config: &Config, tracking: Tracking) -> Option<Policy> {
    use MaxmemoryPolicy::*;
    let (scope, order) = match config.maxmemory_policy {
        NoEviction => return None,
        AllkeysLru | AllkeysLfu => (Scope::AllKeys, Order::LeastUsed(tracking)),
        AllkeysRandom => (Scope::AllKeys, Order::Random),
        VolatileLru | VolatileLfu => (Scope::Volatile, Order::LeastUsed(tracking)),
        VolatileRandom => (Scope::Volatile, Order::Random),
        VolatileTtl => (Scope::Volatile, Order::NearestDeadline),
    };
    Some(Policy { scope, order, samples: config.maxmemory_samples })
}

/// 500 µs at the default tenacity of 10. It grows by 15% for each point above that.
fn time_limit(tenacity: u32) -> Duration {
    match tenacity {
        0..=10 => Duration::from_micros(50) * tenacity,
        11..100 => Duration::from_micros(500).mul_f64(1.15f64.powi(tenacity as i32 - 10)),
        _ => Duration::MAX,
    }
}

#[inline]
fn is_over_limit(Turn { db, server }: &Turn<'_>) -> bool {
    let (limit, counted) = (server.config.maxmemory as usize, memory::counted());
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
            turn.publish_changes(None);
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
    crate::stats::record_latency(turn.server, "eviction-cycle", spent);
    pressure
}
