//! Intersections, unions and differences: returned, stored or counted.

use ochre_storage::set::{Element, Set, algebra};

use super::ANY_ORDER;
use crate::families::prelude::*;

const SOURCES: &[KeySpec] = &[KeySpec::all_from(1, key_flags![RO | ACCESS])];
const DESTINATION_AND_SOURCES: &[KeySpec] =
    &[KeySpec::at(1, key_flags![OW | UPDATE]), KeySpec::all_from(2, key_flags![RO | ACCESS])];
const RETURN_SYNTAX: &str = "key [key ...]";
const STORE_SYNTAX: &str = "destination key [key ...]";

pub(super) const COMMANDS: &[Command] = &[
    Command::new("sinter", -2, flags![READONLY], |cx, args| reply(cx, args, intersection))
        .keys(SOURCES)
        .tips(ANY_ORDER)
        .doc("1.0.0", RETURN_SYNTAX, "Returns the members that all of the sets have."),
    Command::new("sunion", -2, flags![READONLY], |cx, args| reply(cx, args, union))
        .keys(SOURCES)
        .tips(ANY_ORDER)
        .doc("1.0.0", RETURN_SYNTAX, "Returns the members that any of the sets has."),
    Command::new("sdiff", -2, flags![READONLY], |cx, args| reply(cx, args, difference))
        .keys(SOURCES)
        .tips(ANY_ORDER)
        .doc("1.0.0", RETURN_SYNTAX, "Returns the members that only the first of the sets has."),
    Command::new("sinterstore", -3, flags![WRITE | DENYOOM], |cx, args| {
        store(cx, args, intersection, Event::set("sinterstore"))
    })
    .keys(DESTINATION_AND_SOURCES)
    .doc("1.0.0", STORE_SYNTAX, "Like SINTER, but stores the result and counts it."),
    Command::new("sunionstore", -3, flags![WRITE | DENYOOM], |cx, args| {
        store(cx, args, union, Event::set("sunionstore"))
    })
    .keys(DESTINATION_AND_SOURCES)
    .doc("1.0.0", STORE_SYNTAX, "Like SUNION, but stores the result and counts it."),
    Command::new("sdiffstore", -3, flags![WRITE | DENYOOM], |cx, args| {
        store(cx, args, difference, Event::set("sdiffstore"))
    })
    .keys(DESTINATION_AND_SOURCES)
    .doc("1.0.0", STORE_SYNTAX, "Like SDIFF, but stores the result and counts it."),
    Command::new("sintercard", -3, flags![READONLY], sintercard)
        .keys(&[KeySpec::counted(1, key_flags![RO | ACCESS])])
        .doc(
            "7.0.0",
            "numkeys key [key ...] [LIMIT limit]",
            "Counts the members that all of the sets have.",
        ),
];

/// A set for each key, or `None` for a missing key, which counts as an empty set.
type Operands<'a> = Vec<Option<&'a Set>>;
type Operation = fn(Operands<'_>) -> Vec<Element<'_>>;

fn common_members(sets: Operands<'_>) -> impl Iterator<Item = Element<'_>> {
    sets.into_iter().collect::<Option<_>>().into_iter().flat_map(algebra::intersection)
}

fn intersection(sets: Operands<'_>) -> Vec<Element<'_>> {
    common_members(sets).collect()
}

fn union(sets: Operands<'_>) -> Vec<Element<'_>> {
    algebra::union(&sets.into_iter().flatten().collect::<Vec<_>>())
}

fn difference(sets: Operands<'_>) -> Vec<Element<'_>> {
    let mut sets = sets.into_iter();
    let Some(Some(first)) = sets.next() else { return Vec::new() };
    algebra::difference(first, sets.flatten().collect())
}

fn reply(cx: &mut Context<'_>, args: &mut Args<'_>, operation: Operation) -> Result {
    let members = operation(cx.db.get_many(&args.keys(args.len())?)?);
    cx.reply.set(members.len());
    members.iter().for_each(|member| cx.reply.bulk(member));
    Ok(())
}

fn store(cx: &mut Context<'_>, args: &mut Args<'_>, operation: Operation, event: Event) -> Result {
    let (destination, limits) = (args.key()?, limits(cx.config).set);
    let members = operation(cx.db.get_many(&args.keys(args.len())?)?);
    let set = Set::from_members(members.iter().map(Element::as_ref), limits);
    cx.reply.integer(set.len());
    cx.db.store(destination, set, event);
    Ok(())
}

fn sintercard(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key_count = args.int_or(1..=i64::MAX, "numkeys should be greater than 0")? as usize;
    if key_count > args.len() {
        return Err(Error::Message("Number of keys can't be greater than number of args"));
    }
    let keys = args.keys(key_count)?;
    let mut limit = 0;
    while args.option("LIMIT") {
        limit = args.int_or(0..=i64::MAX, "LIMIT can't be negative")? as usize;
    }
    args.finish()?;
    let members = common_members(cx.db.get_many(&keys)?);
    cx.reply.integer(members.take(if limit == 0 { usize::MAX } else { limit }).count());
    Ok(())
}
