//! Commands, dispatch and client state. This crate knows nothing of sockets or Tokio: [`Event`]s
//! go into an [`Engine`], and replies come out through each client's [`Link`].

#![forbid(unsafe_code)]

mod client;
mod commands;
mod dispatch;
mod engine;
mod event;
mod fatal;
mod host;
pub mod inquiry;
mod parts;
mod server;
mod unapplied;
mod wiring;

pub use client::{Batch, ClientId, Close, Link, Mail, Peer, Status, Terms};
pub use commands::command_table;
pub use engine::Engine;
pub use event::{Departure, Event, Signal};
pub use fatal::Fatal;
pub use host::{CertificateExpiry, Certificates, Host, HostError, Stage};
pub use ochre_commands::CommandTable;
pub use ochre_persistence::SNAPSHOT_PURPOSES;
pub use ochre_stats::{ExecutorLoad, Histogram, SlowCommand};
pub use ochre_system::{Clock, Dialer, ManualTime, Wire};
pub use parts::cluster::{BadClusterSettings, BusEvent, ClusterIo, bus_port};
pub use parts::sentinel::SentinelIo;

/// The version of Redis whose commands Ochre has. Clients choose features by it.
const REDIS_VERSION: &str = "7.2.4";
