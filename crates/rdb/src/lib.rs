//! Redis's RDB format, for whole datasets and for the payloads of DUMP and RESTORE.
//!
//! Every version is read, as long as the data holds only types that Ochre has. Version 10 is
//! written, which Redis 7.0 and all later servers read.

#![forbid(unsafe_code)]

mod error;
mod format;
pub mod load;
mod lzf;
mod packed;
pub mod payload;
mod read;
pub mod samples;
#[cfg(test)]
mod tests;
mod write;

pub use error::{Error, Problem};
pub use format::{Checksum, Version};
pub use read::{Limits, Reader, Record, Usage};
pub use write::{
    Compression, Preamble, SavedKey, SavedUsage, WriteOptions, Writer, write_keyspace,
};
