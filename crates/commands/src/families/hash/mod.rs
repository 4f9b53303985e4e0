//! Hashes.

mod read;
mod write;

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[family(read::COMMANDS), family(write::COMMANDS)];

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "hash", categories: categories![HASH], commands }
}
