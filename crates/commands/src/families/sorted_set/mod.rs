//! The sorted set commands.

pub(super) mod add;
mod combine;
mod interval;
mod listing;
mod member;
mod pop;
mod range;

use ochre_storage::sorted_set::Builder;

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[
    family(add::COMMANDS),
    family(member::COMMANDS),
    family(range::COMMANDS),
    family(pop::COMMANDS),
    family(combine::COMMANDS),
];

pub(super) const READ: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];
pub(super) const DESTINATION: KeySpec = KeySpec::at(1, key_flags![OW | UPDATE]);
pub(super) const DESTINATION_AND_SOURCE: &[KeySpec] =
    &[DESTINATION, KeySpec::at(2, key_flags![RO | ACCESS])];
const REMOVE: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | DELETE])];

const MEMBER_TOO_LONG: Error = Error::Message("a sorted set's member must be shorter than 4 GB");

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "sorted-set", categories: categories![SORTEDSET], commands }
}

/// Ends a command that stores its result, and replies with the result's size.
pub(super) fn store(
    cx: &mut Context<'_>,
    key: Key<'_>,
    result: Builder,
    event: &'static str,
) -> Result {
    let set = result.finish(limits(cx.config).sorted_set);
    cx.reply.integer(set.len());
    cx.db.store(key, set, Event::zset(event));
    Ok(())
}
