//! Decides when to compact memory, and does it in slices between commands.
//!
//! `maxmemory` bounds the bytes in use, but the process holds whole pages. When the sizes of values
//! change, eviction leaves the old size's pages full of holes that the new size cannot use. So a
//! server with a limit always compacts as its pages pass that limit, and `activedefrag` extends this
//! to any server.

use std::time::Duration;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_storage::{Pass, memory};
use ochre_system::{Clock, Moment, System};

const LOOK_EVERY: Duration = Duration::from_millis(10);
const KEYS_PER_STEP: usize = 64;
const SLICE: Duration = Duration::from_micros(500);
const LONGEST_SLICE: Duration = Duration::from_millis(4);
/// Pages become free only towards the end of a pass. At this pace a pass ends before eviction has
/// made holes of more than one key in this many.
const MOVES_PER_EVICTION: u64 = 16;
/// Pages may exceed `maxmemory` by one part in this many before compaction starts.
const LIMIT_SLACK: usize = 16;
/// Less waste than this is never worth a pass.
const LEAST_WASTE: usize = 2 << 20;

#[derive(Default)]
pub(crate) struct Defrag {
    running: Option<(Pass, Urgency)>,
    next_look: Moment,
    next_slice: Moment,
    /// Waste that the last pass could not remove, so another would be in vain.
    stubborn: usize,
    /// The count of evicted keys at the end of the last turn.
    evicted: u64,
    pub(crate) moved: u64,
    pub(crate) time_spent: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Urgency {
    /// Takes `active-defrag-cycle-max` percent of the time.
    Tidying,
    /// Takes a slice after every turn, and a longer one if that turn evicted many keys.
    OverLimit,
}

/// In bytes.
#[derive(Clone, Copy)]
struct Holdings {
    used: usize,
    pages: usize,
}

impl Holdings {
    fn measure(system: &System) -> Self {
        Self { used: system.memory_used(), pages: memory::pages_in_use() }
    }

    fn waste(self) -> usize {
        self.pages.saturating_sub(self.used)
    }

    fn urgency(self, config: &Config) -> Option<Urgency> {
        let (limit, waste) = (config.maxmemory as usize, self.waste());
        let slack = limit / LIMIT_SLACK;
        if limit > 0 && self.pages > limit.saturating_add(slack) && waste > slack {
            return Some(Urgency::OverLimit);
        }
        let is_wasteful = waste >= config.active_defrag_ignore_bytes
            && waste * 100 >= self.used * config.active_defrag_threshold_lower;
        (config.activedefrag && is_wasteful).then_some(Urgency::Tidying)
    }
}

impl Defrag {
    pub(crate) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub(crate) fn reset_stats(&mut self) {
        (self.moved, self.time_spent) = (0, Duration::ZERO);
    }

    pub(crate) fn next_slice(&self) -> Option<Moment> {
        self.running.map(|_| self.next_slice)
    }

    /// Returns how long the slice took, if one was due.
    #[inline]
    pub(crate) fn run_slice(
        &mut self,
        db: &mut Dataset,
        config: &Config,
        clock: &mut Clock,
        system: &System,
    ) -> Option<Duration> {
        let now = clock.now();
        if !config.activedefrag && config.maxmemory == 0 && !self.is_running() {
            return None;
        }
        if now >= self.next_look {
            self.next_look = now + LOOK_EVERY;
            self.review(Holdings::measure(system), config);
        }
        let evicted = db.counters.evicted;
        let owed = evicted.saturating_sub(std::mem::replace(&mut self.evicted, evicted));
        let (pass, urgency) = self.running?;
        if now < self.next_slice {
            return None;
        }
        let mut owed = owed * MOVES_PER_EVICTION;
        let mut rest = Some(pass);
        memory::without_thread_cache(|| {
            while let Some(pass) = rest
                && clock.tick() - now < if owed > 0 { LONGEST_SLICE } else { SLICE }
            {
                let moved;
                (moved, rest) = db.compact(pass, KEYS_PER_STEP);
                self.moved += moved as u64;
                owed = owed.saturating_sub(KEYS_PER_STEP as u64);
            }
        });
        self.running = rest.map(|pass| (pass, urgency));
        if rest.is_none() {
            self.stubborn = Holdings::measure(system).waste();
        }
        let spent = clock.tick() - now;
        self.time_spent += spent;
        self.next_slice = match urgency {
            Urgency::OverLimit => now,
            Urgency::Tidying => now + spent * 100 / config.active_defrag_cycle_max,
        };
        Some(spent)
    }

    /// Starts a pass, or changes its pace.
    fn review(&mut self, holdings: Holdings, config: &Config) {
        self.stubborn = self.stubborn.min(holdings.waste());
        let is_hopeful = holdings.waste() >= self.stubborn + LEAST_WASTE.max(holdings.used / 100);
        self.running = match (self.running, holdings.urgency(config)) {
            (Some((pass, _)), Some(urgency)) => Some((pass, urgency)),
            // The rest of a pass is what frees pages: few are empty until most keys have moved.
            (Some((pass, _)), None) if config.activedefrag || config.maxmemory > 0 => {
                Some((pass, Urgency::Tidying))
            }
            (None, Some(urgency)) if is_hopeful => Some((Pass::default(), urgency)),
            _ => None,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1 << 20;

    fn starts(defrag: &mut Defrag, used: usize, pages: usize, config: &Config) -> bool {
        defrag.running = None;
        defrag.review(Holdings { used: used * MB, pages: pages * MB }, config);
        defrag.is_running()
    }

    #[test]
    fn a_pass_starts_only_where_it_is_asked_for_and_can_help() {
        let (mut defrag, mut config) = (Defrag::default(), Config::default());
        assert!(!starts(&mut defrag, 100, 300, &config));
        config.maxmemory = 200 * MB as u64;
        assert!(!starts(&mut defrag, 100, 200, &config));
        assert!(!starts(&mut defrag, 300, 301, &config));
        assert!(starts(&mut defrag, 200, 230, &config));
        defrag.stubborn = 30 * MB;
        assert!(!starts(&mut defrag, 200, 231, &config));
        assert!(starts(&mut defrag, 200, 235, &config));
        (config.maxmemory, config.activedefrag) = (0, true);
        assert!(!starts(&mut defrag, 100, 199, &config));
        assert!(!starts(&mut defrag, 2000, 2150, &config));
        assert!(starts(&mut defrag, 100, 300, &config));
    }
}
