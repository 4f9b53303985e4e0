//! A node's jobs, clocks, disk and randomness.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::task::Waker;
use std::time::Duration;

use ochre_disk::{Disk, SimulatedDisk, Step};
use ochre_system::{Moment, Services};

use crate::chance;
use crate::scheduler::{self, Process, Task, Time};

/// The true time since the Unix epoch at the start of a run, in milliseconds.
const START: u64 = 1_700_000_000_000;
/// All nodes share one heap, so a real count would tell of none of them, and differ between runs.
const MEMORY_USED: usize = 4 << 20;

/// The parts of a machine that outlast its processes.
#[derive(Clone)]
pub(crate) struct Hardware {
    pub(crate) disk: SimulatedDisk,
    /// The longest that a sync takes. Other changes take a tenth of that.
    pub(crate) sync_time: Duration,
    /// How far the wall clock is ahead, in milliseconds.
    pub(crate) clock_error: Arc<AtomicI64>,
    /// How often a primary has told this machine that it will replace its data.
    pub(crate) full_syncs: Arc<AtomicU64>,
    pub(crate) can_dial: bool,
}

pub(super) struct SimulatedServices {
    started: Time,
    /// Each reading of the clock takes this long, so that slices of work come to an end.
    clock_cost: Duration,
    clock_error: Arc<AtomicI64>,
    disk: Arc<dyn Disk>,
    process_id: u32,
}

impl SimulatedServices {
    pub(super) fn new(hardware: &Hardware) -> Self {
        let sync_time = hardware.sync_time;
        let disk = hardware.disk.with_hook(move |step| {
            let longest = if step == Step::Sync { sync_time } else { sync_time / 10 };
            scheduler::sleep(longest.mul_f64(fastrand::f64()))
        });
        Self {
            started: scheduler::now(),
            clock_cost: Duration::from_micros(*chance::pick(&[1, 1, 20])),
            clock_error: hardware.clock_error.clone(),
            disk: Arc::new(disk),
            process_id: fastrand::u32(2..32_768),
        }
    }
}

impl Services for SimulatedServices {
    fn start(&self, _: &'static str, job: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        Process::current().spawn(|| {
            job();
            Ok(())
        });
        Ok(())
    }

    fn park(&self, deadline: Option<Moment>) {
        scheduler::park(deadline.map(|deadline| self.started + (deadline - Moment::START)));
    }

    fn unparker(&self) -> Waker {
        Task::current().waker()
    }

    fn now(&self) -> Moment {
        Moment::START + (scheduler::spend(self.clock_cost) - self.started)
    }

    fn since_epoch(&self) -> Duration {
        let start = START.saturating_add_signed(self.clock_error.load(Ordering::Relaxed));
        Duration::from_millis(start) + scheduler::now()
    }

    fn disk(&self) -> Arc<dyn Disk> {
        self.disk.clone()
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        bytes.fill_with(|| fastrand::u8(..));
    }

    fn memory_used(&self) -> usize {
        MEMORY_USED
    }

    fn memory_counted(&self) -> usize {
        MEMORY_USED
    }

    fn process_id(&self) -> u32 {
        self.process_id
    }
}
