//! Work that runs beside the executor, and its result.

use std::io;
use std::time::Duration;

use ochre_storage::memory;

use crate::channel::Receiver;
use crate::services::System;

/// Dropping it lets the work run on unseen.
pub struct Job<T>(Receiver<T>);

impl System {
    /// Starts `work` inside the caller's tracing span. Its end wakes the executor.
    pub fn spawn<T: Send + 'static>(
        &self,
        name: &'static str,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<Job<T>> {
        let ((sender, outcome), system) = (self.channel(), self.clone());
        let span = tracing::Span::current();
        let job = move || {
            let outcome = span.in_scope(work);
            memory::publish();
            if sender.send(outcome).is_ok() {
                system.wake_executor();
            }
        };
        self.start(name, Box::new(job)).map(|()| Job(outcome))
    }
}

impl<T> Job<T> {
    /// The result, if the work ends within `patience`. It is given once.
    pub fn finish_within(&self, patience: Duration) -> Option<T> {
        self.0.recv_within(Some(patience)).ok()
    }

    pub fn try_finish(&self) -> Option<T> {
        self.finish_within(Duration::ZERO)
    }

    /// Waits for the result, which must not have been given yet.
    pub fn wait(self) -> T {
        self.0.recv().expect("the job has panicked")
    }
}
