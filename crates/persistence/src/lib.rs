//! The append-only file, and the writing of snapshots. This crate knows nothing of commands or sockets.

#![forbid(unsafe_code)]

pub mod aof;
pub mod snapshot;

pub use ochre_disk as disk;
