//! RDB and AOF formats and files. This crate knows nothing of commands or sockets.

#![forbid(unsafe_code)]

pub mod aof;
pub mod load;
pub mod rdb;
pub mod snapshot;

#[cfg(test)]
mod samples;

pub use ochre_disk as disk;
