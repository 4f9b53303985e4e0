//! Keeps the dataset on disk: saving, the append-only file and its rewrites, and loading.
//!
//! [`aof`] and [`snapshot`] write the files. [`Persistence`] is the state of the life cycles, and the
//! other modules are their steps, which the executor runs on a [`Context`]. This crate knows no
//! client, socket, script or replica: what it needs of them is in [`Host`].

#![forbid(unsafe_code)]

pub mod aof;
mod append;
mod background;
mod context;
pub mod cut;
mod error;
pub mod load;
pub mod options;
pub mod playback;
pub mod rewrite;
pub mod save;
pub mod snapshot;
mod state;
pub mod switch;
pub mod turn;

pub use context::{Context, Host, Libraries};
pub use error::{Cause, Error};
pub use state::{AppendOnly, Persistence, SNAPSHOT_PURPOSES};
