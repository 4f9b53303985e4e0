//! Both sides of Redis's replication protocol. [`Replication`] is a server's state, and [`Host`] is
//! all that it asks of the server around it. It knows no client or socket, only the id of a link.
//!
//! The modules beside `state` are the protocol's plain parts, which need no host.

#![forbid(unsafe_code)]

mod backlog;
mod handshake;
mod history;
mod ledger;
mod payload;
mod protection;
mod psync;
mod state;
mod trail;

pub use backlog::Backlog;
pub use handshake::{Credentials, Greeting, Handshake, HandshakeError, Step};
pub use history::{History, HistoryId, Offset, Position};
pub use ledger::{Continuation, Ledger, Refusal};
pub use payload::Framing;
pub use protection::Guard;
pub use psync::{Answer, parse_request};
pub use state::*;
pub use trail::{Note, Place, Run, Trail};
