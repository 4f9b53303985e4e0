//! The subcommands that assign and move slots.

use ochre_cluster::{SlotChange, SlotSet};
use ochre_commands::{Flags, Origin, Timeout};
use ochre_protocol::Slot;

use super::{CHANGE, change, slot};
use crate::client::Role;
use crate::commands::prelude::*;
use crate::wiring::replication::{self, Holding};

const RANGES: &str = "start-slot end-slot [start-slot end-slot ...]";

pub(super) const COMMANDS: &[Command] = &[
    Command::new("cluster|addslots", -3, CHANGE.union(flags![AWAITS_LOST_SLOTS]), |cx, args| add(cx, args, singles)).doc(
        "3.0.0",
        "slot [slot ...]",
        "Gives this node slots that nobody has.",
    ),
    Command::new("cluster|addslotsrange", -4, CHANGE.union(flags![AWAITS_LOST_SLOTS]), |cx, args| add(cx, args, ranges)).doc(
        "7.0.0",
        RANGES,
        "Does the same for ranges of slots.",
    ),
    Command::new("cluster|delslots", -3, CHANGE, |cx, args| delete(cx, args, singles)).doc(
        "3.0.0",
        "slot [slot ...]",
        "Makes this node forget who has these slots.",
    ),
    Command::new("cluster|delslotsrange", -4, CHANGE, |cx, args| delete(cx, args, ranges)).doc(
        "7.0.0",
        RANGES,
        "Does the same for ranges of slots.",
    ),
    Command::new("cluster|flushslots", 2, CHANGE.union(flags![AWAITS_LOST_SLOTS]), flush).doc(
        "3.0.0",
        "",
        "Gives up all slots of this node, which must have no keys.",
    ),
    Command::new("cluster|setslot", -4, CHANGE.union(flags![AWAITS_LOST_SLOTS]).union(Flags::MAY_REPLICATE), set_slot).doc(
        "3.0.0",
        "slot (IMPORTING node-id | MIGRATING node-id | NODE node-id | STABLE) [TIMEOUT milliseconds]",
        "Begins, ends or abandons the move of a slot.",
    ),
];

type Parser = fn(&mut Args<'_>) -> Result<Vec<(Slot, Slot)>>;

fn singles(args: &mut Args<'_>) -> Result<Vec<(Slot, Slot)>> {
    (0..args.len()).map(|_| slot(args).map(|slot| (slot, slot))).collect()
}

fn ranges(args: &mut Args<'_>) -> Result<Vec<(Slot, Slot)>> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::Arity);
    }
    (0..args.len() / 2).map(|_| range(args)).collect()
}

pub(super) fn range(args: &mut Args<'_>) -> Result<(Slot, Slot)> {
    match (slot(args)?, slot(args)?) {
        (first, last) if first > last => Err(Error::message(format!(
            "start slot number {first} is greater than end slot number {last}"
        ))),
        range => Ok(range),
    }
}

fn each(ranges: Vec<(Slot, Slot)>) -> impl Iterator<Item = Slot> {
    ranges.into_iter().flat_map(|(first, last)| SlotSet::span(first, last))
}

fn add(cx: &mut Context<'_>, args: &mut Args<'_>, parse: Parser) -> Result {
    cx.server.cluster()?;
    let slots = each(parse(args)?);
    crate::wiring::cluster::finish_drop(&mut cx.turn());
    change(cx, |cluster| cluster.add_slots(slots))
}

fn delete(cx: &mut Context<'_>, args: &mut Args<'_>, parse: Parser) -> Result {
    cx.server.cluster()?;
    let slots = each(parse(args)?);
    change(cx, |cluster| cluster.delete_slots(slots))
}

fn flush(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let has_keys = !cx.db.is_empty();
    change(cx, |cluster| cluster.flush_slots(has_keys))
}

const INVALID_ACTION: Error =
    Error::Message("Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP");

fn slot_change<'a>(args: &mut Args<'a>) -> Result<SlotChange<'a>> {
    Ok(match () {
        () if args.option("MIGRATING") => SlotChange::MigratingTo(args.bytes()?),
        () if args.option("IMPORTING") => SlotChange::ImportingFrom(args.bytes()?),
        () if args.option("NODE") => SlotChange::Owner(args.bytes()?),
        () if args.keyword("STABLE") => SlotChange::Stable,
        () => return Err(INVALID_ACTION),
    })
}

fn set_slot(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let is_from_primary = cx.client.role == Role::Primary;
    if is_from_primary {
        crate::wiring::cluster::mirror_slot(cx.server, slot(args)?, slot_change(args)?);
    }
    // In the append-only file it is old news, and on a retry the replicas have caught up.
    if is_from_primary || cx.db.is_replaying() || cx.origin == Origin::Retry {
        cx.reply.ok();
        return Ok(());
    }
    cx.server.cluster()?;
    let (slot, step) = (slot(args)?, slot_change(args)?);
    let words: Vec<_> = args.raw().iter().take(args.raw().len() - args.len()).collect();
    let timeout =
        args.option("TIMEOUT").then(|| Timeout::millis(cx.db.now(), args.bytes()?)).transpose()?;
    args.finish().map_err(|_| INVALID_ACTION)?;

    crate::wiring::cluster::finish_drop(&mut cx.turn());
    let has_keys = cx.db.slot_len(slot) > 0;
    crate::wiring::cluster::change(cx, |cluster| {
        cluster.set_slot(slot, step, has_keys).map_err(Error::because)
    })?;
    let replicas = relay(cx, &words)?;
    match timeout {
        Some(timeout) if replicas > 0 && cx.can_block() => await_replicas(cx, replicas, timeout),
        _ => {
            cx.reply.ok();
            Ok(())
        }
    }
}

/// Tells the replicas, if all of them understand it. Returns how many were told.
fn relay(cx: &mut Context<'_>, words: &[&[u8]]) -> Result<usize> {
    let attached = cx.server.replication.replica_count();
    if attached == 0 || attached > cx.server.cluster()?.machine().mirroring_replicas() {
        return Ok(0);
    }
    cx.db.log.append_for_replicas(cx.db.view.db, words);
    // It is no write, so its reply must not wait for replicas as one does.
    if cx.origin == Origin::Client {
        cx.db.log.commit();
    }
    Ok(attached)
}

fn await_replicas(cx: &mut Context<'_>, count: usize, timeout: Timeout) -> Result {
    cx.client.last_write = cx.db.log.offset();
    replication::wait_for_copies(cx, Holding::Applied, count);
    let give_up =
        |cx: &mut Context<'_>| cx.reply.error("NOREPLICAS Not enough good replicas to write.");
    cx.block(timeout, give_up)
}
