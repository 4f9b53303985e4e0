//! One node of a Redis Cluster as a state machine: [`Input`]s and the time go in, and [`Action`]s, a
//! deadline and text to save come out. This crate knows nothing of sockets, files, the clock or the
//! dataset.
//!
//! Whoever drives a [`Cluster`] repeats four steps: [`Cluster::handle`] what has arrived,
//! [`Cluster::advance`], start saving what [`Cluster::unsaved`] gives, and carry out
//! [`Cluster::take_actions`]. A message that depends on a change comes out only after
//! [`Cluster::saved`] has reported that change to be on disk.

#![forbid(unsafe_code)]

mod address;
mod bus;
mod cluster;
mod identity;
mod io;
mod listing;
mod node;
mod refusal;
mod settings;
mod slot_set;
mod topology;
mod wall_clock;
mod wire;

pub use address::{Address, Names};
pub use bus::{LinkReport, Revision, Traffic};
pub use cluster::{Cluster, Data, Failover, MOST_STRANGERS, Placement, Setup, SlotChange};
pub use identity::{Epoch, NodeId};
pub use io::{Action, Input, LinkId};
pub use listing::{Damaged, SavedState};
pub use node::{Health, Node, Role};
pub use ochre_time::Time;
pub use refusal::Refusal;
pub use settings::Settings;
pub use slot_set::SlotSet;
pub use topology::{Move, Topology};
pub use wire::{Kind, Malformed, Message, Publication, STRANGER_ALLOWANCE, Scope};
