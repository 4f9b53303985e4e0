//! The keyspace and its value types. This crate knows nothing of RESP, files, Tokio or the clock.

pub mod access;
pub mod added;
mod entry;
pub mod eviction;
pub mod hash;
mod hashing;
pub mod hyperloglog;
mod keyspace;
pub mod list;
pub mod memory;
mod packed;
mod prefetch;
mod record;
pub mod set;
pub mod sorted_set;
pub mod stream;
mod string;
pub mod table;
mod time;
mod value;

pub use entry::Entry;
pub use hashing::{HashMap, HashSet, Key, KeyHash, Partition, Partitioner, Seeded, fix_hash_seed};
pub use keyspace::{DbIndex, Keyspace, Layout, Pass, Progress, Sweep, Weighing};
pub use prefetch::{Lookup, prefetch};
pub use string::{RawString, Str};
pub use time::UnixMillis;
pub use value::{Collection, Kind, Object, Value};
