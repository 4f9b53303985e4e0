//! The geo commands. A geo index is a sorted set whose scores encode positions.

mod area;
mod cell;
mod measure;
mod point;
mod position;
mod query;
mod search;

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[family(position::COMMANDS), family(search::COMMANDS)];

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "geo", categories: categories![GEO], commands }
}
