//! What nearly every family needs.

pub(super) use ochre_commands::{
    Args, Error, KeySpec, RawArgs, Result, categories, flags, key_flags,
};
pub(super) use ochre_dataset::Event;
pub(super) use ochre_storage::Key;

pub(super) use crate::server::context::Context;
pub(super) use crate::server::handlers::{Command, Family};
