//! The threads that run the executor and the connections, and which of them are in use.
//!
//! While one thread can carry the load it does so alone, because handing a request to another thread
//! and waking that thread cost a quarter as much as the request. Tokio cannot be told to leave
//! workers asleep, so that thread is a runtime of its own, `home`, and the others are a `pool`.

mod balance;
mod usage;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use ochre_config::Config;
use ochre_storage::memory;
use tokio::runtime::{Builder, Handle, Runtime};

const NAME: &str = "ochre-io";
/// With fewer cores, and fewer `io-threads` too, the executor follows the connections into the pool
/// and shares a thread with them.
const CORES_FOR_OWN_THREAD: usize = 4;
/// Scripts recurse on the executor's stack, which may be any worker's.
const STACK_SIZE: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Home,
    Pool,
}

/// Says where tasks belong. A task asks each time that it is polled and moves itself, so a change
/// wakes no idle connection.
pub(crate) struct Threads {
    home: Handle,
    pool: Option<Handle>,
    executor_stays_home: bool,
    /// `io-threads-always-active`.
    is_pool_required: AtomicBool,
    is_pool_useful: AtomicBool,
    /// Boxed, to keep what the executor writes away from what every connection reads.
    commands: Box<AtomicU64>,
}

impl Threads {
    /// Also returns what owns them.
    pub(crate) fn start(config: &Config) -> io::Result<(Arc<Self>, Runtimes)> {
        let pool = (config.io_threads > 1).then(|| runtime(config.io_threads)).transpose()?;
        let runtimes = Runtimes { home: runtime(1)?, pool };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = Arc::new(Self {
            home: runtimes.home.handle().clone(),
            pool: runtimes.pool.as_ref().map(|pool| pool.handle().clone()),
            executor_stays_home: cores.max(config.io_threads) >= CORES_FOR_OWN_THREAD,
            is_pool_required: config.io_threads_always_active.into(),
            is_pool_useful: false.into(),
            commands: Box::default(),
        });
        if let Some(pool) = &threads.pool {
            pool.spawn(threads.clone().balance());
        }
        Ok((threads, runtimes))
    }

    async fn balance(self: Arc<Self>) {
        let set = |place| self.is_pool_useful.store(place == Place::Pool, Ordering::Relaxed);
        balance::run(|| self.commands.load(Ordering::Relaxed), set).await
    }

    /// Takes the count of commands so far, by which the pool is judged.
    #[inline]
    pub(crate) fn note_commands(&self, count: u64) {
        self.commands.store(count, Ordering::Relaxed);
    }

    pub(crate) fn apply(&self, config: &Config) {
        self.is_pool_required.store(config.io_threads_always_active, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn for_connections(&self) -> Place {
        let is_wanted = self.is_pool_useful.load(Ordering::Relaxed)
            || self.is_pool_required.load(Ordering::Relaxed);
        if is_wanted && self.pool.is_some() { Place::Pool } else { Place::Home }
    }

    #[inline]
    pub(crate) fn for_executor(&self) -> Place {
        if self.executor_stays_home { Place::Home } else { self.for_connections() }
    }

    /// Where the caller runs.
    pub(crate) fn here(&self) -> Place {
        if Handle::current().id() == self.home.id() { Place::Home } else { Place::Pool }
    }

    /// Home stands in for a pool that there is not.
    pub(crate) fn runtime(&self, place: Place) -> &Handle {
        self.pool.as_ref().filter(|_| place == Place::Pool).unwrap_or(&self.home)
    }
}

pub(crate) struct Runtimes {
    home: Runtime,
    pool: Option<Runtime>,
}

impl Runtimes {
    pub(crate) fn shut_down(self, patience: Duration) {
        self.pool.into_iter().chain([self.home]).for_each(|it| it.shutdown_timeout(patience));
    }
}

/// Even home has the scheduler for many threads: only that one can hand its tasks to a new thread
/// while a script occupies the old one.
fn runtime(workers: usize) -> io::Result<Runtime> {
    Builder::new_multi_thread()
        .worker_threads(workers)
        .thread_name(NAME)
        .thread_stack_size(STACK_SIZE)
        .on_thread_park(memory::publish)
        .enable_all()
        .build()
}
