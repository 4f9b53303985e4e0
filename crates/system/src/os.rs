//! The operating system's services: a thread for each job, and the real clocks and disk.

// The one place that may ask the operating system itself.
#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

use std::io;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant, SystemTime};

use ochre_disk::{Disk, OsDisk};
use ochre_storage::memory;

use crate::services::{Services, System};
use crate::time::Moment;

pub struct Os {
    started: Instant,
    disk: Arc<dyn Disk>,
}

impl Default for Os {
    fn default() -> Self {
        Self::with_disk(Arc::new(OsDisk))
    }
}

impl Os {
    pub fn with_disk(disk: Arc<dyn Disk>) -> Self {
        Self { started: Instant::now(), disk }
    }
}

/// For a program without an executor, such as a tool or a test.
pub fn system() -> System {
    System::new(Arc::new(Os::default()), Waker::noop().clone())
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

thread_local! {
    static UNPARKER: Waker = Arc::new(Unpark(thread::current())).into();
}

impl Services for Os {
    fn start(&self, name: &'static str, job: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        thread::Builder::new().name(name.into()).spawn(job).map(drop)
    }

    fn park(&self, deadline: Option<Moment>) {
        match deadline {
            Some(deadline) => thread::park_timeout(deadline - self.now()),
            None => thread::park(),
        }
    }

    fn unparker(&self) -> Waker {
        UNPARKER.with(Waker::clone)
    }

    fn now(&self) -> Moment {
        Moment::START + self.started.elapsed()
    }

    fn since_epoch(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    fn disk(&self) -> Arc<dyn Disk> {
        self.disk.clone()
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        getrandom::fill(bytes).expect("the kernel gives random bytes");
    }

    fn memory_used(&self) -> usize {
        memory::used()
    }

    fn memory_counted(&self) -> usize {
        memory::counted()
    }

    fn process_id(&self) -> u32 {
        std::process::id()
    }
}
