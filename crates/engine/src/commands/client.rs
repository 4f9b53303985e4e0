//! The client commands.

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[Family {
    group: "connection",
    categories: categories![CONNECTION],
    commands: &[Command::container("client").doc(
        "2.4.0",
        "",
        "Inspects and controls connections.",
    )],
}];
