//! What a command is, and the commands that need only the dataset.
//!
//! A [`Declaration`] says all that can be known of a command without running it. A [`Command`] binds
//! one to a handler, which gets its [`Args`] and a [`Context`]. Neither leads to a client or to the
//! server: the commands that need those bind handlers of the engine's own type.

#![forbid(unsafe_code)]

mod args;
mod command;
mod context;
mod declaration;
mod error;
mod families;
pub mod glob;
pub mod settings;
mod table;
mod wait;

pub use args::Args;
pub use command::{Binding, Command, Families, Family, Handler, Run, RunOrWait};
pub use context::{Context, Origin};
pub use declaration::{
    Begin, Categories, Declaration, Find, Flags, KeyFlags, KeySpec, KeyUse, ScriptBy, Topic,
};
pub use error::{Error, Result};
pub use families::added::{BadRegistration, Registration, register_types};
pub use families::database::{flush_all, parse_database};
pub use families::families;
pub use ochre_protocol::Args as RawArgs;
pub use table::{BadRename, CommandId, CommandTable, Listed, Resolved};
pub use wait::{Need, Outcome, Timeout, Wait};
