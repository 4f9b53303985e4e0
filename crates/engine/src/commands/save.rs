//! The save commands.

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[];
