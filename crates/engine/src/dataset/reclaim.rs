//! Frees large values on a thread of their own, so that dropping one does not hold up clients.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};

use ochre_storage::table::Table;
use ochre_storage::{Entry, memory};

/// A value with more elements than this is worth the trip to the other thread.
const LARGE_VALUE: usize = 64;
/// With this many jobs waiting, the executor frees values itself.
const MAX_JOBS: usize = 16 * 1024;

/// Where a deleted value is freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Free {
    Now,
    InBackground,
}

impl Free {
    pub(crate) fn lazily_if(lazy: bool) -> Self {
        if lazy { Self::InBackground } else { Self::Now }
    }

    /// The command that deletes a key in this way, for the log.
    pub(crate) fn command(self) -> &'static [u8] {
        if self == Self::InBackground { b"UNLINK" } else { b"DEL" }
    }
}

/// Garbage, and how many values it counts as.
type Job = (Box<dyn Send>, u64);

#[derive(Default)]
struct Counts {
    pending: AtomicU64,
    freed: AtomicU64,
}

#[derive(Default)]
pub(crate) struct Reclaimer {
    /// The thread starts with its first job, and ends when this is dropped.
    jobs: Option<mpsc::SyncSender<Job>>,
    counts: Arc<Counts>,
}

impl Reclaimer {
    /// Values that wait to be freed.
    pub(crate) fn pending(&self) -> u64 {
        self.counts.pending.load(Ordering::Acquire)
    }

    pub(crate) fn freed(&self) -> u64 {
        self.counts.freed.load(Ordering::Relaxed)
    }

    pub(crate) fn reset_stats(&self) {
        self.counts.freed.store(0, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn free_entry(&mut self, entry: Entry, free: Free) {
        if free == Free::InBackground && entry.value().elements() > LARGE_VALUE {
            self.send((Box::new(entry), 1));
        }
    }

    pub(crate) fn free_table(&mut self, table: Table<Entry>, free: Free) {
        if free == Free::InBackground && !table.is_empty() {
            let keys = table.len() as u64;
            self.send((Box::new(table), keys));
        }
    }

    pub(crate) fn free_boxed(&mut self, garbage: Box<dyn Send>, free: Free) {
        if free == Free::InBackground {
            self.send((garbage, 1));
        }
    }

    fn send(&mut self, job: Job) {
        let values = job.1;
        self.counts.pending.fetch_add(values, Ordering::Relaxed);
        let jobs = self.jobs.get_or_insert_with(|| spawn(self.counts.clone()));
        if jobs.try_send(job).is_err() {
            self.counts.pending.fetch_sub(values, Ordering::Relaxed);
        }
    }
}

fn spawn(counts: Arc<Counts>) -> mpsc::SyncSender<Job> {
    let (sender, jobs) = mpsc::sync_channel::<Job>(MAX_JOBS);
    let work = move || {
        for (garbage, values) in jobs {
            drop(garbage);
            memory::publish();
            counts.freed.fetch_add(values, Ordering::Relaxed);
            counts.pending.fetch_sub(values, Ordering::Release);
        }
    };
    if let Err(error) = std::thread::Builder::new().name("ochre-reclaim".into()).spawn(work) {
        tracing::warn!(%error, "Cannot start a thread to free values, so commands will free them");
    }
    sender
}
