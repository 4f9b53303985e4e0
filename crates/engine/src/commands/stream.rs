//! The stream commands.

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[];
