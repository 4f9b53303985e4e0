//! CLUSTER.

mod keys;
mod members;
mod slots;
mod views;

use ochre_cluster::Refusal;
use ochre_commands::Flags;
use ochre_protocol::Slot;
use ochre_protocol::number::parse_i64;

use super::prelude::*;

const VIEW: Flags = flags![LOADING | STALE];
const CHANGE: Flags = flags![ADMIN | STALE | NO_ASYNC_LOADING];
const UNSTABLE: &[&str] = &["nondeterministic_output"];

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "cluster", categories: categories![], commands }
}

pub(super) const FAMILIES: &[Family] = &[
    family(CONTAINER),
    family(views::COMMANDS),
    family(members::COMMANDS),
    family(slots::COMMANDS),
    family(keys::COMMANDS),
];

const CONTAINER: &[Command] = &[
    Command::container("cluster").doc("3.0.0", "", "Inspects and changes a cluster."),
    Command::help("cluster|help", "5.0.0"),
];

fn slot(args: &mut Args<'_>) -> Result<Slot> {
    let number = parse_i64(args.bytes()?).and_then(|number| number.try_into().ok());
    number.and_then(Slot::new).ok_or(Error::Message("Invalid or out of range slot"))
}

/// Makes a change whose reply is OK.
fn change(
    cx: &mut Context<'_>,
    act: impl FnOnce(&mut ochre_cluster::Cluster) -> std::result::Result<(), Refusal>,
) -> Result {
    crate::wiring::cluster::change(cx, |cluster| act(cluster).map_err(Error::because))?;
    cx.reply.ok();
    Ok(())
}
