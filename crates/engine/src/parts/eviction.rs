//! Which keys go when `maxmemory` is reached, and how far eviction has got.

use std::time::Duration;

use ochre_config::{Config, MaxmemoryPolicy};
use ochre_storage::access::Tracking;
use ochre_storage::eviction::{Evictor, Order, Policy, Scope};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Pressure {
    #[default]
    None,
    /// Over the limit with keys left to evict. Commands run, and eviction goes on between them.
    Behind,
    OutOfMemory,
}

#[derive(Default)]
pub(crate) struct Eviction {
    pub(crate) evictor: Evictor,
    pub(crate) pressure: Pressure,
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

pub(crate) fn policy(config: &Config, tracking: Tracking) -> Option<Policy> {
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
pub(crate) fn time_limit(tenacity: u32) -> Duration {
    match tenacity {
        0..=10 => Duration::from_micros(50) * tenacity,
        11..100 => Duration::from_micros(500).mul_f64(1.15f64.powi(tenacity as i32 - 10)),
        _ => Duration::MAX,
    }
}
