//! Decides whether the pool is worth its cost: when one thread is nearly full, a core is free, and
//! no fewer commands get done there. A client or two that each wait for their replies are slower
//! in the pool however many cores are free, and only a trial shows where that ends.

use std::time::Duration;

use tokio::time::sleep;

use super::Place;
use super::usage::{self, Load, Reading};

const LOOK_EVERY: Duration = Duration::from_millis(200);

// In cores. The gaps between these keep a steady load from moving back and forth: the same requests
// take up to a third more CPU in the pool.

/// One thread is nearly full.
const FULL: f64 = 0.8;
/// One thread would carry this with ease.
const LIGHT: f64 = 0.6;
/// The pool does no more with this than one full thread would.
const NO_GAIN: f64 = 1.15;
const FREE_CORE: f64 = 0.5;
const NO_FREE_CORE: f64 = 0.25;

/// The pool is behind when it runs less than this share of the commands that home did.
const BEHIND: f64 = 0.9;

// In looks.

/// One slow look may be chance.
const BEHIND_AT_MOST: u32 = 2;
/// A shorter stay in the pool was a failed trial, and doubles the rest before the next.
const GOOD_STAY: u32 = 25;
const FIRST_REST: u32 = 5;
const LONGEST_REST: u32 = 100;

/// Tells `set` each change of its mind, starting from home. `commands` counts those run so far.
pub(super) async fn run(commands: impl Fn() -> u64, set: impl Fn(Place)) {
    if let Err(error) = Reading::take(0) {
        tracing::info!(%error, "Cannot measure the load, so all io-threads are always in use");
        return set(Place::Pool);
    }
    let (mut balance, mut last) = (Balance::default(), None);
    loop {
        let (place, before) = (balance.place(), usage::process_time());
        sleep(LOOK_EVERY).await;
        if place == Place::Home && usage::process_time() - before < LOOK_EVERY.mul_f64(LIGHT) {
            // A quiet server is spared the reading of files, and its next load starts afresh.
            (balance, last) = (Balance::default(), None);
            continue;
        }
        // A mishap, such as a lack of descriptors, is no reason to change.
        let reading = Reading::take(commands()).ok();
        let earlier = std::mem::replace(&mut last, reading);
        let Some(load) = reading.and_then(|reading| reading.since(&earlier?)) else { continue };
        balance.look(load);
        if balance.place() != place {
            tracing::debug!(to = ?balance.place(), ?load, "The use of io-threads changes");
            set(balance.place());
        }
    }
}

#[derive(Default)]
struct Balance {
    stay: Option<Stay>,
    /// The length of the last rest, and what is left of it.
    rest: u32,
    rest_left: u32,
}

/// A time in the pool.
struct Stay {
    /// Commands a second, just before it.
    at_home: f64,
    looks: u32,
    looks_behind: u32,
}

impl Balance {
    fn place(&self) -> Place {
        if self.stay.is_some() { Place::Pool } else { Place::Home }
    }

    fn look(&mut self, Load { ours, idle, commands }: Load) {
        let Some(stay) = &mut self.stay else {
            self.rest_left = self.rest_left.saturating_sub(1);
            if self.rest_left == 0 && ours >= FULL && idle >= FREE_CORE {
                self.stay = Some(Stay { at_home: commands, looks: 0, looks_behind: 0 });
            }
            return;
        };
        stay.looks = stay.looks.saturating_add(1);
        let is_behind = commands < BEHIND * stay.at_home;
        stay.looks_behind = if is_behind { stay.looks_behind + 1 } else { 0 };
        let is_used = ours >= NO_GAIN || ours >= LIGHT && idle >= NO_FREE_CORE;
        if !is_used || stay.looks_behind == BEHIND_AT_MOST {
            let rest = if stay.looks < GOOD_STAY { 2 * self.rest } else { 0 };
            let rest = rest.clamp(FIRST_REST, LONGEST_REST);
            *self = Self { stay: None, rest, rest_left: rest };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FULL_HOME: Load = Load { ours: 1.0, idle: 1.0, commands: 500.0 };

    fn after(loads: impl IntoIterator<Item = Load>) -> Place {
        let mut balance = Balance::default();
        loads.into_iter().for_each(|load| balance.look(load));
        balance.place()
    }

    /// How many of `looks` are spent in the pool, by a load that runs `commands` a second there.
    fn looks_in_pool(balance: &mut Balance, looks: usize, commands: f64) -> usize {
        let in_pool = |_: &usize| {
            let is_in_pool = balance.place() == Place::Pool;
            balance.look(if is_in_pool { Load { commands, ..FULL_HOME } } else { FULL_HOME });
            is_in_pool
        };
        (0..looks).filter(in_pool).count()
    }

    #[test]
    fn the_pool_takes_a_full_thread_and_a_free_core() {
        let enters = |ours, idle| after([Load { ours, idle, ..FULL_HOME }]) == Place::Pool;
        assert!(enters(1.0, 1.0));
        assert!(enters(0.85, 7.0));
        assert!(!enters(0.7, 7.0), "one thread has room");
        assert!(!enters(1.0, 0.1), "the clients have the other core");
    }

    #[test]
    fn the_pool_is_left_when_one_thread_would_do_as_much() {
        let stays =
            |ours, idle| after([FULL_HOME, Load { ours, idle, ..FULL_HOME }]) == Place::Pool;
        assert!(stays(2.0, 0.0), "it fills the machine");
        assert!(stays(0.7, 7.0), "the load has only dipped");
        assert!(!stays(0.5, 7.0), "the load has gone");
        assert!(!stays(1.05, 0.0), "the clients have the other core");
    }

    #[test]
    fn one_slow_look_does_not_end_a_stay() {
        let slow = Load { commands: 100.0, ..FULL_HOME };
        assert_eq!(after([FULL_HOME, slow, FULL_HOME, slow]), Place::Pool);
        assert_eq!(after([FULL_HOME, slow, slow]), Place::Home);
    }

    #[test]
    fn a_load_that_is_slower_in_the_pool_seldom_tries_it() {
        let mut balance = Balance::default();
        assert_eq!(looks_in_pool(&mut balance, 1000, 350.0), 28);
        assert!(looks_in_pool(&mut balance, 1000, 600.0) >= 900, "it has become faster there");
        assert_eq!(looks_in_pool(&mut balance, 9, 350.0), 4, "a good stay ends the long rests");
    }

    #[test]
    fn work_without_commands_is_not_behind() {
        assert_eq!(after([Load { commands: 0.0, ..FULL_HOME }; 4]), Place::Pool);
    }
}
