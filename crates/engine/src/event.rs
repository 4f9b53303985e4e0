//! What the host brings to the engine.

use std::sync::Arc;

use crate::client::{Batch, ClientId, Link, Peer};
use crate::inquiry::Inquiry;

pub enum Event {
    /// The answer, through the link, is the connection's first batch or its closing.
    Connected(ClientId, Box<Peer>, Arc<Link>),
    Batch(ClientId, Box<Batch>),
    Departed(ClientId, Departure),
    Signal(Signal),
    Inquiry(Box<Inquiry>),
    /// Work on another thread has moved on; see [`crate::Host::system`].
    Wake,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    /// The other end has stopped sending. What it sent still runs, but must not block.
    HungUp,
    Closed,
    /// Closed for having too much input waiting.
    Flooded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Interrupt,
    Terminate,
    /// The process has used up its soft limit on processor time.
    CpuLimit,
}
