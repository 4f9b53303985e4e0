//! A compiled script or function, which keeps its interpreter alive.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use ochre_protocol::Reply;

use crate::error::Failure;
use crate::header::Flags;
use crate::host::Host;
use crate::inputs::Inputs;
use crate::sandbox::{Convention, Sandbox};
use crate::vm::Anchor;

/// A sandbox that many scripts share. One thread uses it at a time, so the lock is never waited
/// for: it is there to let scripts be sent between threads.
pub(crate) struct Interpreter {
    sandbox: Mutex<Sandbox>,
    /// A copy that can be read while a script runs.
    used_memory: AtomicUsize,
}

impl Interpreter {
    pub(crate) fn new() -> Arc<Self> {
        let sandbox = Sandbox::new();
        Arc::new(Self { used_memory: sandbox.used_memory().into(), sandbox: sandbox.into() })
    }

    pub(crate) fn used_memory(&self) -> usize {
        self.used_memory.load(Ordering::Relaxed)
    }

    pub(crate) fn with<T>(&self, body: impl FnOnce(&mut Sandbox) -> T) -> T {
        let mut sandbox = self.sandbox.try_lock().expect("a script cannot run or load another");
        let result = body(&mut sandbox);
        self.used_memory.store(sandbox.used_memory(), Ordering::Relaxed);
        result
    }

    /// Frees what dropped scripts held, unless another is running.
    pub(crate) fn reclaim(&self) {
        if let Ok(mut sandbox) = self.sandbox.try_lock() {
            sandbox.reclaim();
            self.used_memory.store(sandbox.used_memory(), Ordering::Relaxed);
        }
    }
}

pub struct Script {
    pub(crate) interpreter: Arc<Interpreter>,
    pub(crate) function: Anchor,
    pub(crate) convention: Convention,
    pub(crate) name: String,
    pub(crate) flags: Option<Flags>,
    pub(crate) description: Option<Vec<u8>>,
}

impl Script {
    /// A function's name, or a script's SHA-1 digest in hexadecimal.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// `None` for a script without a `#!` line, which is judged by each command that it calls.
    pub fn flags(&self) -> Option<Flags> {
        self.flags
    }

    pub fn description(&self) -> Option<&[u8]> {
        self.description.as_deref()
    }

    /// Writes the script's result to `reply`, or else writes nothing and gives its error.
    ///
    /// # Panics
    /// If `host` runs or loads a script of the same cache, or of the same libraries.
    pub fn run(
        &self,
        inputs: Inputs<'_>,
        host: &mut dyn Host,
        reply: &mut Reply,
    ) -> Result<(), Failure> {
        let target = (self.function, self.convention, self.name());
        self.interpreter.with(|sandbox| sandbox.run(target, inputs, host, reply))
    }
}

impl Drop for Script {
    fn drop(&mut self) {
        // Should another script be running, this one's code stays until the interpreter goes.
        if let Ok(mut sandbox) = self.interpreter.sandbox.try_lock() {
            sandbox.release(self.function);
        }
    }
}
