//! The sorted_set commands.

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[];
