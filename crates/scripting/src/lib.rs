//! Lua scripts and function libraries, in a sandbox. This crate knows nothing of the dataset: a
//! script reaches the server only through [`Host`].
//!
//! [`ScriptCache`] and [`Libraries`] each own an interpreter and hand out [`Script`]s. A script
//! borrows neither while it runs, so the commands that it calls may look at both.

mod api;
mod cache;
mod convert;
mod dialect;
mod error;
mod header;
mod host;
mod libraries;
mod lualib;
mod native;
mod numeral;
mod printf;
mod registration;
mod run;
mod sandbox;
mod script;
mod standard;
mod traversal;
mod vm;

pub use cache::{Retention, ScriptCache};
pub use error::{Failure, LoadError};
pub use header::Flags;
pub use host::{Access, Host, Propagation, Verdict};
pub use libraries::{Libraries, Library, LoadLimits, OnConflict};
pub use script::{Inputs, MemoryLimit, Script};
