//! Runs real engines as a whole deployment, on one thread and on virtual time, under faults that a
//! seed chooses. The same seed gives the same run.
//!
//! The scheduler, the network and the trace belong to the thread, so a handle on any of them is a
//! plain number, and several threads can run a seed each. All chance comes from `fastrand`'s
//! generator, which the scheduler seeds for each step of a task.

mod audit;
mod chance;
mod client;
mod coroutine;
mod deployment;
mod faults;
mod healing;
mod history;
mod journal;
mod machine;
mod network;
mod node;
mod promises;
mod recovery;
mod scenario;
mod scheduler;
mod settings;
mod trace;
mod wait;
mod workload;

use std::sync::Once;

pub use deployment::Shape;
pub use trace::{Check, Failure, Trace};

/// No sound run comes near this many.
const MOST_STEPS: usize = 5_000_000;

/// Runs the deployment that [`Shape::of`] gives for `seed`, until it is healed or a check fails.
pub fn run(seed: u64) -> Trace {
    static PREPARED: Once = Once::new();
    PREPARED.call_once(|| {
        assert!(ochre_storage::fix_hash_seed(0), "something was hashed before the simulation");
        fastrand::seed(0);
        node::build_command_tables();
        trace::capture_logs();
    });
    scheduler::reset(seed);
    network::reset();
    let director = scheduler::Process::new("test", network::CLIENTS);
    director.spawn(move || {
        if let Err(error) = scenario::play(Shape::of(seed)) {
            trace::fail(Check::Progress, error);
        }
        director.kill();
        Ok(())
    });
    for _ in 0..MOST_STEPS {
        if !director.is_alive() || trace::has_failed() || !step() {
            break;
        }
    }
    if director.is_alive() {
        trace::fail(Check::Progress, "the run did not come to an end");
    }
    let trace = trace::take();
    scheduler::kill_all();
    _ = (0..MOST_STEPS).find(|_| !step());
    trace::take();
    trace
}

/// Returns false if no task will ever run again.
fn step() -> bool {
    scheduler::step().unwrap_or_else(|panic| {
        trace::fail(Check::Panic, panic);
        true
    })
}
