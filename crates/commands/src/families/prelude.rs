//! What nearly every family needs.

pub(super) use ochre_dataset::Event;
pub(super) use ochre_protocol::Args as RawArgs;
pub(super) use ochre_storage::Key;

pub(super) use crate::args::Args;
pub(super) use crate::command::{Command, Family};
pub(super) use crate::context::Context;
pub(super) use crate::declaration::KeySpec;
pub(super) use crate::error::{Error, Result};
pub(super) use crate::settings::limits;
pub(super) use crate::{categories, flags, key_flags};
