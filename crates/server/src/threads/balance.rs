//! Decides whether the pool is worth its cost: when one thread is nearly full, and a core is free.

use std::time::Duration;

use tokio::time::sleep;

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

/// Tells `set` each change of its mind. It starts from "no".
pub(super) async fn run(set: impl Fn(bool)) {
    if let Err(error) = Reading::take() {
        tracing::info!(%error, "Cannot measure the load, so all io-threads are always in use");
        return set(true);
    }
    let mut is_useful = false;
    loop {
        if !is_useful {
            until_busy().await;
        }
        let Some(load) = measure().await else { continue };
        if is_pool_useful(is_useful, load) != is_useful {
            is_useful = !is_useful;
            tracing::debug!(active = is_useful, ?load, "The use of io-threads changes");
            set(is_useful);
        }
    }
}

/// Spares a quiet server the reading of files.
async fn until_busy() {
    loop {
        let before = usage::process_time();
        sleep(LOOK_EVERY).await;
        if usage::process_time() - before >= LOOK_EVERY.mul_f64(FULL) {
            return;
        }
    }
}

/// `None` after a mishap that is no reason to change, such as a lack of descriptors.
async fn measure() -> Option<Load> {
    let before = Reading::take();
    sleep(LOOK_EVERY).await;
    Reading::take().ok()?.since(&before.ok()?)
}

fn is_pool_useful(is_in_use: bool, Load { ours, idle }: Load) -> bool {
    if is_in_use {
        ours >= NO_GAIN || ours >= LIGHT && idle >= NO_FREE_CORE
    } else {
        ours >= FULL && idle >= FREE_CORE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pool_takes_a_full_thread_and_a_free_core() {
        let enters = |ours, idle| is_pool_useful(false, Load { ours, idle });
        assert!(enters(1.0, 1.0));
        assert!(enters(0.85, 7.0));
        assert!(!enters(0.7, 7.0), "one thread has room");
        assert!(!enters(1.0, 0.1), "the clients have the other core");
    }

    #[test]
    fn the_pool_is_left_when_one_thread_would_do_as_much() {
        let stays = |ours, idle| is_pool_useful(true, Load { ours, idle });
        assert!(stays(2.0, 0.0), "it fills the machine");
        assert!(stays(0.7, 7.0), "the load has only dipped");
        assert!(!stays(0.5, 7.0), "the load has gone");
        assert!(!stays(1.05, 0.0), "the clients have the other core");
    }
}
