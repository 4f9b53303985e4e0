//! RESP2, RESP3 and inline commands: a request parser, a writer and a reader of replies, numbers as
//! Redis spells them, and hash slots. This crate knows nothing of what a command means.

#![forbid(unsafe_code)]

mod args;
pub mod extended;
pub mod number;
mod output;
mod reply;
mod request;
mod response;
mod slot;
mod words;

pub use args::{Args, OwnedArgs};
pub use output::Output;
pub use reply::{Deferred, Protocol, Reply, encode_command};
pub use request::{Limits, ProtocolError, Requests};
pub use response::{Malformed, Response};
pub use slot::Slot;
pub use words::{join_words, split_words};

/// From this size on, arguments and values travel by reference count instead of being copied.
pub const LARGE: usize = 16 * 1024;
