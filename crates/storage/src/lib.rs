//! The keyspace and its value types.

pub mod hash;
pub mod list;
mod packed;
pub mod set;
pub mod sorted_set;
pub mod stream;
