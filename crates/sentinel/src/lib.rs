//! Sentinel as a state machine: [`Input`]s and the time go in, and [`Action`]s, a deadline and text
//! to save come out. This crate knows nothing of sockets, files, the clock or the dataset.
//!
//! Whoever drives a [`Sentinel`] repeats three steps: [`Sentinel::advance`], save what
//! [`Sentinel::unsaved_state`] gives, and carry out [`Sentinel::take_actions`].

#![forbid(unsafe_code)]

mod event;
mod group;
mod identity;
mod io;
mod link;
mod names;
mod node;
mod peer;
mod plan;
mod scripts;
mod sentinel;
mod timers;
mod wire;
mod world;

pub use event::{Event, Severity};
pub use identity::{Address, Epoch, RunId};
pub use io::{Action, Input, LinkId, ScriptEnd, ScriptId};
pub use ochre_time::Time;
pub use plan::{Plan, PlanError, SavedState};
pub use scripts::PendingScript;
pub use sentinel::{Answer, Fields, Refusal, Sentinel, Setup};
pub use wire::{HELLO_CHANNEL, Response};
pub use world::CrashPoint;
