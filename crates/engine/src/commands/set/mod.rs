//! Sets.

mod algebra;
pub(super) mod draws;
mod read;
mod write;

use ochre_config::Config;
use ochre_storage::set::Limits;

use super::prelude::*;

pub(super) const FAMILIES: &[Family] =
    &[family(read::COMMANDS), family(write::COMMANDS), family(algebra::COMMANDS)];

const ANY_ORDER: &[&str] = &["nondeterministic_output_order"];
const ANY_OUTPUT: &[&str] = &["nondeterministic_output"];

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "set", categories: categories![SET], commands }
}

fn limits(config: &Config) -> Limits {
    Limits {
        max_intset_entries: config.set_max_intset_entries,
        max_listpack_entries: config.set_max_listpack_entries,
        max_listpack_value: config.set_max_listpack_value,
    }
}
