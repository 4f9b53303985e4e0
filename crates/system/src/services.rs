//! The interface to the machine, and the handle through which it is used.

use std::io;
use std::ops::Deref;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use ochre_disk::Disk;

use crate::time::Moment;

pub trait Services: Send + Sync {
    /// Has `job` run beside the caller.
    fn start(&self, name: &'static str, job: Box<dyn FnOnce() + Send>) -> io::Result<()>;

    /// Stops the caller until its [`Self::unparker`] is woken, or until the deadline. It may return
    /// sooner, and returns at once if the waking came first.
    fn park(&self, deadline: Option<Moment>);

    /// For the job, or the executor, that calls this.
    fn unparker(&self) -> Waker;

    fn now(&self) -> Moment;

    /// The wall clock, which may step.
    fn since_epoch(&self) -> Duration;

    fn disk(&self) -> Arc<dyn Disk>;

    /// Good enough for passwords.
    fn fill_random(&self, bytes: &mut [u8]);

    /// Bytes that the process has allocated.
    fn memory_used(&self) -> usize;

    /// The part of those that `maxmemory` counts.
    fn memory_counted(&self) -> usize;

    fn process_id(&self) -> u32;
}

#[derive(Clone)]
pub struct System {
    services: Arc<dyn Services>,
    executor: Waker,
}

impl Deref for System {
    type Target = dyn Services;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &*self.services
    }
}

impl System {
    /// Waking `executor` must make it look at its background work soon.
    pub fn new(services: Arc<dyn Services>, executor: Waker) -> Self {
        Self { services, executor }
    }

    /// For a job that has news.
    pub fn wake_executor(&self) {
        self.executor.wake_by_ref();
    }

    pub fn random_u64(&self) -> u64 {
        let mut bytes = [0; 8];
        self.fill_random(&mut bytes);
        u64::from_le_bytes(bytes)
    }

    pub fn sleep(&self, duration: Duration) {
        self.wait(std::future::pending::<()>(), Some(duration));
    }

    /// Blocks the caller until `work` is done, or gives `None` once `patience` has run out.
    pub fn wait<T>(&self, work: impl Future<Output = T>, patience: Option<Duration>) -> Option<T> {
        let (mut work, waker) = (pin!(work), self.unparker());
        let deadline = patience.map(|patience| self.now() + patience);
        loop {
            if let Poll::Ready(outcome) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
                return Some(outcome);
            } else if deadline.is_some_and(|deadline| self.now() >= deadline) {
                return None;
            }
            self.park(deadline);
        }
    }
}
