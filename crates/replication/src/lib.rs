//! Redis's replication protocol as plain state: history ids, offsets, the backlog, and both sides of
//! PSYNC. This crate knows nothing of sockets, the clock or what a command means.

#![forbid(unsafe_code)]

mod backlog;
mod handshake;
mod history;
mod ledger;
mod payload;
mod protection;
mod psync;
mod trail;

pub use backlog::Backlog;
pub use handshake::{Credentials, Greeting, Handshake, HandshakeError, Step};
pub use history::{History, HistoryId, Offset, Position};
pub use ledger::{Continuation, Ledger, Refusal};
pub use payload::Framing;
pub use protection::Guard;
pub use psync::{Answer, parse_request};
pub use trail::{Note, Place, Run, Trail};
