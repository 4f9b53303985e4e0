//! The state of each part of the server. A part gets what it needs as arguments, and keeps what it
//! knows of a client under the client's id.

pub(crate) mod blocking;
pub(crate) mod cluster;
pub(crate) mod defrag;
pub(crate) mod eviction;
pub(crate) mod expiry;
pub(crate) mod migration;
pub(crate) mod monitor;
pub(crate) mod pause;
pub(crate) mod pubsub;
pub(crate) mod saver;
pub(crate) mod scripts;
pub(crate) mod sentinel;
pub(crate) mod tracking;
pub(crate) mod watch;
