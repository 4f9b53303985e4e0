//! The append_only commands.

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[];
