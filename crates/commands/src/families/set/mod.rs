//! Sets.

mod algebra;
pub(super) mod draws;
mod read;
mod write;

use super::prelude::*;

pub(super) const FAMILIES: &[Family] =
    &[family(read::COMMANDS), family(write::COMMANDS), family(algebra::COMMANDS)];

const ANY_ORDER: &[&str] = &["nondeterministic_output_order"];
const ANY_OUTPUT: &[&str] = &["nondeterministic_output"];

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "set", categories: categories![SET], commands }
}
