//! The course of a run: form a deployment, hurt it under load, heal it, and check what is left.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use crate::deployment::{Deployment, Shape};
use crate::faults::Fault;
use crate::journal::WriteId;
use crate::promises::Ending;
use crate::scheduler::{self, Process};
use crate::trace::{self, Check};
use crate::{audit, chance, healing, network, wait, workload};

const FAULTS_LAST: Duration = Duration::from_secs(10);
const WRITERS_PER_JOURNAL: usize = 2;
/// Time for the last checks of recovery to finish.
const LAST_CHECKS_TAKE: Duration = Duration::from_secs(1);

pub(crate) fn play(shape: Shape) -> io::Result<()> {
    trace::note(format_args!("PHASE forming {shape:?}"));
    let deployment = Rc::new(Deployment::boot(shape));
    deployment.form()?;
    wait::until(|| healing::check_roles(&deployment))?;

    let (writers, readers) = (start_writers(&deployment), start_readers(&deployment));
    wait::until(|| healing::check_writes_after(&deployment, WriteId::NONE))?;
    trace::note("PHASE faults");
    hurt(&deployment)?;

    trace::note("PHASE healing");
    writers.kill();
    readers.kill();
    wait::until(|| deployment.repair().and_then(|()| healing::check_roles(&deployment)))?;
    let (healed_at, writers) = (deployment.history.latest(), start_writers(&deployment));
    wait::until(|| healing::check_writes_after(&deployment, healed_at))?;
    writers.kill();

    trace::note("PHASE converging");
    if let Err(difference) = wait::until(|| healing::check_convergence(&deployment)) {
        trace::fail(Check::Convergence, difference);
    }
    for node in &deployment.data_nodes {
        wait::until(|| audit::read(&deployment, node))?;
        node.check_recovery(Ending::Crash);
    }
    scheduler::sleep(LAST_CHECKS_TAKE)
}

fn start_writers(deployment: &Rc<Deployment>) -> Process {
    let writers = Process::new("writer", network::CLIENTS);
    for journal in deployment.journals().repeat(WRITERS_PER_JOURNAL) {
        let deployment = deployment.clone();
        writers.spawn(move || workload::keep_writing(&deployment, journal));
    }
    writers
}

fn start_readers(deployment: &Rc<Deployment>) -> Process {
    let readers = Process::new("reader", network::CLIENTS);
    for node in deployment.data_nodes.clone() {
        let deployment = deployment.clone();
        readers.spawn(move || audit::keep_reading(&deployment, &node));
    }
    readers
}

/// Returns when the last fault is over.
fn hurt(deployment: &Rc<Deployment>) -> io::Result<()> {
    let (kinds, end) = (Fault::choose_kinds(), scheduler::now() + FAULTS_LAST);
    let (longest_gap, active) = (*chance::pick(&[700, 1500, 2500]), Rc::new(()));
    while scheduler::now() < end {
        let (fault, deployment, active) =
            (*chance::pick(&kinds), deployment.clone(), active.clone());
        Process::current().spawn(move || fault.strike(&deployment).map(|()| drop(active)));
        scheduler::sleep(chance::millis(0..longest_gap))?;
    }
    wait::until(|| wait::require(Rc::strong_count(&active) == 1, || "a fault has no end".into()))
}
