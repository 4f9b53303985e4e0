//! Lua scripts and function libraries, in a sandbox. This crate knows nothing of the dataset: a
//! script reaches the server only through [`Host`].
//!
//! [`ScriptCache`] and [`Libraries`] each own an interpreter and hand out [`Script`]s. A script
//! borrows neither while it runs, so the commands that it calls may look at both.

mod api;
mod c_string;
mod cache;
mod convert;
mod dialect;
mod error;
mod header;
mod host;
mod inputs;
mod libraries;
mod lualib;
mod native;
mod numeral;
mod printf;
mod rand48;
mod registration;
mod sandbox;
mod script;
mod standard;
mod traversal;
mod vm;
mod watchdog;

pub use cache::{Retention, ScriptCache};
pub use error::{Failure, LoadError};
pub use header::Flags;
pub use host::{Access, Host, Propagation, Verdict};
pub use inputs::{Inputs, LoadLimits, MemoryLimit};
pub use libraries::{Libraries, Library, OnConflict};
pub use script::Script;
