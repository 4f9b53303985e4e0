//! What the server gives the code that it loads or runs: limits, keys and arguments.

use std::time::Duration;

use ochre_protocol::Args;

/// The bytes that one interpreter may hold, or zero for no limit.
#[derive(Clone, Copy, Debug)]
pub struct MemoryLimit(pub usize);

impl MemoryLimit {
    pub(crate) fn bytes(self) -> usize {
        if self.0 == 0 { usize::MAX } else { self.0 }
    }
}

/// The bounds on a library's body.
#[derive(Clone, Copy, Debug)]
pub struct LoadLimits {
    pub memory: MemoryLimit,
    pub time: Option<Duration>,
}

#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// The whole command: its name, the script, the number of keys, the keys, the other arguments.
    pub command: Args<'a>,
    pub key_count: usize,
    pub memory_limit: MemoryLimit,
}

impl<'a> Inputs<'a> {
    const FIRST_KEY: usize = 3;

    pub(crate) fn keys(self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.command.iter().skip(Self::FIRST_KEY).take(self.key_count)
    }

    pub(crate) fn arguments(self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.command.iter().skip(Self::FIRST_KEY.saturating_add(self.key_count))
    }
}
