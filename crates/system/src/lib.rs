//! All that the server's logic may ask of the machine: jobs, time, files, randomness and memory.
//!
//! The server gives it the operating system's ([`os`]), and the simulation gives it virtual ones, so
//! both run the same code. Work that has to wait runs as a *job*: plain blocking code, whose every
//! wait ends in [`Services::park`]. Whoever implements that decides what runs when.

#![forbid(unsafe_code)]

mod channel;
mod clock;
mod job;
pub mod os;
mod services;
mod time;
mod wire;

pub use channel::{Receiver, RecvError, Sender};
pub use clock::{Clock, ManualTime};
pub use job::Job;
pub use services::{Services, System};
pub use time::Moment;
pub use wire::{ClientId, Dialer, Wire};
