//! Commands on keys of any type. Those that delete or test for a key are here.

mod listing;
mod object;
mod transfer;

use ochre_dataset::{Dataset, Free};

use super::prelude::*;

const DELETE_ALL: &[KeySpec] = &[KeySpec::all_from(1, key_flags![RM | DELETE])];
const TEST_ALL: &[KeySpec] = &[KeySpec::all_from(1, key_flags![RO])];
const SUMMED: &[&str] = &["request_policy:multi_shard", "response_policy:agg_sum"];

pub(super) const FAMILIES: &[Family] = &[
    family(COMMANDS),
    family(listing::COMMANDS),
    family(object::COMMANDS),
    family(transfer::COMMANDS),
];

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "generic", categories: categories![KEYSPACE], commands }
}

const COMMANDS: &[Command] = &[
    Command::new("del", -2, flags![WRITE], del).keys(DELETE_ALL).tips(SUMMED).doc(
        "1.0.0",
        "key [key ...]",
        "Deletes keys.",
    ),
    Command::new("unlink", -2, flags![WRITE | FAST], unlink).keys(DELETE_ALL).tips(SUMMED).doc(
        "4.0.0",
        "key [key ...]",
        "Deletes keys, and frees large values in the background.",
    ),
    Command::new("exists", -2, flags![READONLY | FAST], exists).keys(TEST_ALL).tips(SUMMED).doc(
        "1.0.0",
        "key [key ...]",
        "Counts the keys that exist.",
    ),
    Command::new("touch", -2, flags![READONLY | FAST], touch).keys(TEST_ALL).tips(SUMMED).doc(
        "3.2.1",
        "key [key ...]",
        "Marks keys as just used, and counts those that exist.",
    ),
    Command::new("type", 2, flags![READONLY | FAST], type_of)
        .keys(&[KeySpec::at(1, key_flags![RO])])
        .doc("1.0.0", "key", "Returns the type of a key's value."),
];

/// Replies with the number of keys for which `act` is true.
fn count_keys(
    cx: &mut Context<'_>,
    args: &mut Args<'_>,
    act: impl Fn(&mut Dataset, Key<'_>) -> bool,
) -> Result {
    let mut count = 0;
    while !args.at_end() {
        count += usize::from(act(cx.db, args.key()?));
    }
    cx.reply.integer(count);
    Ok(())
}

fn del(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let free = Free::lazily_if(cx.config.lazyfree_lazy_user_del);
    count_keys(cx, args, |db, key| db.delete(key, free))
}

fn unlink(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    count_keys(cx, args, |db, key| db.delete(key, Free::InBackground))
}

fn exists(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    count_keys(cx, args, |db, key| db.inspect(key).is_some())
}

fn touch(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    // CLIENT NO-TOUCH does not apply to this one command.
    cx.db.view.touch = true;
    count_keys(cx, args, |db, key| db.entry(key).is_some())
}

fn type_of(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.simple(cx.db.inspect(args.key()?).map_or("none", |entry| entry.value().kind().name()));
    Ok(())
}
