//! Fuzz targets for the parsers and the commands. A target panics when an input shows a fault.

#![forbid(unsafe_code)]

mod campaign;
mod grammar;
mod mutation;
mod reply;
mod script;
mod server;
mod targets;
mod transcripts;

pub use campaign::Campaign;
