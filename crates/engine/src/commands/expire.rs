//! The expire commands.

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[];
