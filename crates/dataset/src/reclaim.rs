//! Frees large values on a thread of their own, so that dropping one does not hold up clients.
//! Until then an estimate of their size is set aside, so that no key is evicted in their place.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ochre_storage::memory::{self, Aside};
use ochre_storage::table::Table;
use ochre_storage::{Entry, Weighing};
use ochre_system::{Sender, System};

/// A value with more elements than this is worth the trip to the other thread.
const LARGE_VALUE: usize = 64;
/// With this many jobs waiting, the executor frees values itself. A bounded channel would take the
/// memory for them all with its first job, and have keys evicted for that.
const MAX_JOBS: u64 = 16 * 1024;

/// Where a deleted value is freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Free {
    Now,
    InBackground,
}

impl Free {
    pub fn lazily_if(lazy: bool) -> Self {
        if lazy { Self::InBackground } else { Self::Now }
    }

    /// The command that deletes a key in this way, for the log.
    pub fn command(self) -> &'static [u8] {
        if self == Self::InBackground { b"UNLINK" } else { b"DEL" }
    }
}

/// Garbage, its size, and how many values it counts as.
type Job = (Box<dyn Send>, Aside, u64);

#[derive(Default)]
struct Counts {
    jobs: AtomicU64,
    pending: AtomicU64,
    freed: AtomicU64,
}

pub struct Reclaimer {
    system: System,
    /// The thread starts with its first job, and ends when this is dropped.
    jobs: Option<Sender<Job>>,
    counts: Arc<Counts>,
}

impl Reclaimer {
    pub(crate) fn new(system: System) -> Self {
        Self { system, jobs: None, counts: Arc::default() }
    }

    /// Values that wait to be freed.
    pub fn pending(&self) -> u64 {
        self.counts.pending.load(Ordering::Acquire)
    }

    pub fn freed(&self) -> u64 {
        self.counts.freed.load(Ordering::Relaxed)
    }

    pub fn reset_stats(&self) {
        self.counts.freed.store(0, Ordering::Relaxed);
    }

    #[inline]
    pub fn free_entry(&mut self, entry: Entry, free: Free) {
        if free == Free::InBackground && entry.value().elements() > LARGE_VALUE {
            let size = entry.set_aside();
            self.send((Box::new(entry), size, 1));
        }
    }

    pub fn free_table(&mut self, table: Table<Entry>, free: Free) {
        if free == Free::InBackground {
            let size = Weighing::new(&table).finish(&table);
            self.free_weighed_table(table, size);
        }
    }

    /// Frees a table in the background, for which `size` has been set aside.
    pub fn free_weighed_table(&mut self, table: Table<Entry>, size: Aside) {
        if !table.is_empty() {
            let keys = table.len() as u64;
            self.send((Box::new(table), size, keys));
        }
    }

    pub fn free_boxed(&mut self, garbage: Box<dyn Send>, free: Free) {
        if free == Free::InBackground {
            self.send((garbage, Aside::default(), 1));
        }
    }

    fn send(&mut self, job: Job) {
        if self.counts.jobs.load(Ordering::Relaxed) >= MAX_JOBS {
            return;
        }
        let values = job.2;
        self.counts.jobs.fetch_add(1, Ordering::Relaxed);
        self.counts.pending.fetch_add(values, Ordering::Relaxed);
        let jobs = self.jobs.get_or_insert_with(|| spawn(&self.system, self.counts.clone()));
        if jobs.send(job).is_err() {
            self.counts.jobs.fetch_sub(1, Ordering::Relaxed);
            self.counts.pending.fetch_sub(values, Ordering::Relaxed);
        }
    }
}

fn spawn(system: &System, counts: Arc<Counts>) -> Sender<Job> {
    let (sender, jobs) = system.channel::<Job>();
    let work = move || {
        for (garbage, size, values) in jobs.iter() {
            drop((garbage, size));
            memory::publish();
            counts.jobs.fetch_sub(1, Ordering::Relaxed);
            counts.freed.fetch_add(values, Ordering::Relaxed);
            counts.pending.fetch_sub(values, Ordering::Release);
        }
    };
    if let Err(error) = system.spawn("ochre-reclaim", work) {
        tracing::warn!(%error, "Cannot start a thread to free values, so commands will free them");
    }
    sender
}
