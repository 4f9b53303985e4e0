//! Decides whether the pool is worth its cost: when one thread is nearly full, a core is free, and
//! the pool keeps up with what that thread did. A client or two that each wait for their replies are
//! slower in the pool however many cores are free, and only a trial shows where that ends.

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
/// The pool surely does more with this.
const SURE_GAIN: f64 = 2.0;
const FREE_CORE: f64 = 0.5;
const NO_FREE_CORE: f64 = 0.25;

// The pool's commands, over those that home ran just before.

const BEHIND: f64 = 0.9;
const AHEAD: f64 = 1.1;

// In looks.

/// One slow look may be chance.
const BEHIND_AT_MOST: u32 = 2;
/// Without a sure gain, home is then measured again: the load may have changed since.
const LONGEST_STAY: u32 = 150;
/// After a stay that was never ahead, the rest before the next one doubles.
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
#[derive(Default)]
struct Stay {
    /// Commands a second, just before it.
    at_home: f64,
    looks: u32,
    looks_behind: u32,
    was_ahead: bool,
}

impl Balance {
    fn place(&self) -> Place {
        if self.stay.is_some() { Place::Pool } else { Place::Home }
    }

    fn look(&mut self, Load { ours, idle, commands }: Load) {
        let Some(stay) = &mut self.stay else {
            self.rest_left = self.rest_left.saturating_sub(1);
            if self.rest_left == 0 && ours >= FULL && idle >= FREE_CORE {
                self.stay = Some(Stay { at_home: commands, ..Stay::default() });
            }
            return;
        };
        stay.looks = stay.looks.saturating_add(1);
        let is_behind = commands < BEHIND * stay.at_home;
        stay.looks_behind = if is_behind { stay.looks_behind + 1 } else { 0 };
        stay.was_ahead |= commands > AHEAD * stay.at_home;
        let is_used = ours >= NO_GAIN || ours >= LIGHT && idle >= NO_FREE_CORE;
        let is_in_doubt = stay.looks >= LONGEST_STAY && ours < SURE_GAIN;
        if !is_used || is_in_doubt || stay.looks_behind == BEHIND_AT_MOST {
            let rest = if stay.was_ahead { 0 } else { 2 * self.rest };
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

    /// The share of many looks that is spent in the pool. `load` gives each, by its number and place.
    fn share_in_pool(load: impl Fn(usize, Place) -> Load) -> f64 {
        let mut balance = Balance::default();
        let in_pool = |look: &usize| {
            let place = balance.place();
            balance.look(load(*look, place));
            place == Place::Pool
        };
        (0..2000).filter(in_pool).count() as f64 / 2000.0
    }

    fn at(place: Place, commands_in_pool: f64) -> Load {
        match place {
            Place::Home => FULL_HOME,
            Place::Pool => Load { commands: commands_in_pool, ..FULL_HOME },
        }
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
    fn a_load_stays_where_it_is_faster() {
        assert!(share_in_pool(|_, place| at(place, 350.0)) < 0.03);
        assert!(share_in_pool(|_, place| at(place, 600.0)) > 0.95);
        assert!(share_in_pool(|_, place| Load { ours: 4.0, ..at(place, 1500.0) }) > 0.999);
    }

    #[test]
    fn long_commands_now_and_then_do_not_lengthen_the_rests() {
        let stalled = Load { commands: 0.0, ..FULL_HOME };
        let load = |look, place| if look % 20 > 16 { stalled } else { at(place, 1500.0) };
        assert!(share_in_pool(load) >= 0.7);
    }

    #[test]
    fn a_stay_that_began_in_a_long_command_does_not_last() {
        let stalled = Load { commands: 0.0, ..FULL_HOME };
        let load = |look, place| if look == 0 { stalled } else { at(place, 350.0) };
        assert!(share_in_pool(load) < 0.11);
    }

    #[test]
    fn work_without_commands_is_not_behind() {
        assert_eq!(after([Load { commands: 0.0, ..FULL_HOME }; 4]), Place::Pool);
    }
}
