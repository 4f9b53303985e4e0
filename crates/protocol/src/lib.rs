//! RESP2, RESP3 and inline commands: a request parser, a reply writer, numbers as Redis spells
//! them, and hash slots. This crate knows nothing of what a command means.

#![forbid(unsafe_code)]

mod args;
pub mod extended;
mod inline;
pub mod number;
mod output;
mod reply;
mod request;
mod slot;

pub use args::{Args, OwnedArgs};
pub use inline::split_words;
pub use output::Output;
pub use reply::{Deferred, Protocol, Reply, encode_command};
pub use request::{Limits, ProtocolError, Requests};
pub use slot::Slot;

/// From this size on, arguments and values travel by reference count instead of being copied.
pub const LARGE: usize = 16 * 1024;
