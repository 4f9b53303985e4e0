//! Connections that the server opens to others. Their calls wait, so they are for jobs.

use std::time::Duration;
use std::{fmt, io};

/// Names a connection that is served as a client. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Connects, within the time given.
pub type Dialer = Box<dyn FnOnce(Duration) -> io::Result<Box<dyn Wire>> + Send>;

/// A connection that the server has opened. Its calls block, and fail with `TimedOut` after
/// `patience`; a read that does so has lost nothing.
pub trait Wire: Send {
    fn read(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize>;

    fn write_all(&mut self, bytes: &[u8], patience: Duration) -> io::Result<()>;

    /// Serves it from now on as an accepted connection is, whose input starts with `unread`.
    fn into_client(self: Box<Self>, unread: Vec<u8>) -> ClientId;
}
