//! The commands about the keys in slots, and those by which a client steers its own routing.

use ochre_protocol::Slot;

use crate::commands::prelude::*;

const ROUTING: ochre_commands::Flags = flags![LOADING | STALE | FAST];

pub(super) const COMMANDS: &[Command] = &[
    Command::new("cluster|keyslot", 3, flags![STALE], keyslot).doc(
        "3.0.0",
        "key",
        "Returns the hash slot of a key.",
    ),
    Command::new("cluster|countkeysinslot", 3, flags![STALE], countkeysinslot).doc(
        "3.0.0",
        "slot",
        "Counts this node's keys in a slot.",
    ),
    Command::new("cluster|getkeysinslot", 4, flags![STALE], getkeysinslot)
        .tips(&["nondeterministic_output"])
        .doc("3.0.0", "slot count", "Returns some of this node's keys in a slot."),
    Command::new("asking", 1, flags![FAST | SETS_ASKING], asking)
        .categories(categories![CONNECTION])
        .doc(
            "3.0.0",
            "",
            "Lets the next command or transaction use a slot that this node is importing.",
        ),
    Command::new("readonly", 1, ROUTING, |cx, _| read_from_replica(cx, true))
        .categories(categories![CONNECTION])
        .doc("3.0.0", "", "Lets a cluster's replica answer this connection's reads."),
    Command::new("readwrite", 1, ROUTING, |cx, _| read_from_replica(cx, false))
        .categories(categories![CONNECTION])
        .doc("3.0.0", "", "Undoes READONLY."),
];

fn slot(number: i64) -> Option<Slot> {
    Slot::new(number.try_into().ok()?)
}

fn count_keys(cx: &Context<'_>, slot: Slot) -> usize {
    if crate::wiring::cluster::is_lost(cx.server, slot) { 0 } else { cx.db.slot_len(slot) }
}

fn keyslot(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.cluster()?;
    cx.reply.integer(Slot::of(args.bytes()?).index());
    Ok(())
}

fn countkeysinslot(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.cluster()?;
    let slot = slot(args.int()?).ok_or(Error::Message("Invalid slot"))?;
    cx.reply.integer(count_keys(cx, slot));
    Ok(())
}

/// Lists keys that have expired too: a slot cannot be given away until MIGRATE has come across them.
fn getkeysinslot(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.server.cluster()?;
    let (Some(slot), Ok(count)) = (slot(args.int()?), usize::try_from(args.int()?)) else {
        return Err(Error::Message("Invalid slot or number of keys"));
    };
    let count = count.min(count_keys(cx, slot));
    cx.reply.array(count);
    cx.db.in_slot(slot).take(count).for_each(|entry| cx.reply.bulk(entry.key()));
    Ok(())
}

fn asking(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.cluster()?;
    cx.client.routing.asking = true;
    cx.reply.ok();
    Ok(())
}

fn read_from_replica(cx: &mut Context<'_>, allowed: bool) -> Result {
    cx.server.cluster()?;
    cx.client.routing.reads_from_replica = allowed;
    cx.reply.ok();
    Ok(())
}
