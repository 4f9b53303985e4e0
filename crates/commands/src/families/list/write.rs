//! Pushing onto a list, and changing it in the middle.

use ochre_dataset::Edit;
use ochre_storage::list::{End, Limits, List};

use super::{parse_signed_count, push_event, resolve_index, resolve_range, zero_is_all};
use crate::families::prelude::*;

const INSERT: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | INSERT])];
const DELETE: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | DELETE])];
const ELEMENTS: &str = "key element [element ...]";

pub(super) const COMMANDS: &[Command] = &[
    Command::new("lpush", -3, flags![WRITE | DENYOOM | FAST], |cx, args| {
        push(cx, args, End::Front)
    })
    .keys(INSERT)
    .doc("1.0.0", ELEMENTS, "Adds elements, one by one, at the head of a list."),
    Command::new("rpush", -3, flags![WRITE | DENYOOM | FAST], |cx, args| push(cx, args, End::Back))
        .keys(INSERT)
        .doc("1.0.0", ELEMENTS, "Adds elements at the tail of a list."),
    Command::new("lpushx", -3, flags![WRITE | DENYOOM | FAST], |cx, args| {
        pushx(cx, args, End::Front)
    })
    .keys(INSERT)
    .doc("2.2.0", ELEMENTS, "Like LPUSH, but never creates the list."),
    Command::new("rpushx", -3, flags![WRITE | DENYOOM | FAST], |cx, args| {
        pushx(cx, args, End::Back)
    })
    .keys(INSERT)
    .doc("2.2.0", ELEMENTS, "Like RPUSH, but never creates the list."),
    Command::new("linsert", 5, flags![WRITE | DENYOOM], linsert).keys(INSERT).doc(
        "2.2.0",
        "key BEFORE|AFTER pivot element",
        "Adds an element next to the first occurrence of another.",
    ),
    Command::new("lset", 4, flags![WRITE | DENYOOM], lset)
        .keys(&[KeySpec::at(1, key_flags![RW | UPDATE])])
        .doc("1.0.0", "key index element", "Replaces the element at an index."),
    Command::new("lrem", 4, flags![WRITE], lrem).keys(DELETE).doc(
        "1.0.0",
        "key count element",
        "Removes the first, the last or all occurrences of an element.",
    ),
    Command::new("ltrim", 4, flags![WRITE], ltrim).keys(DELETE).doc(
        "1.0.0",
        "key start stop",
        "Keeps only the elements from one index to another.",
    ),
];

fn push(cx: &mut Context<'_>, args: &mut Args<'_>, end: End) -> Result {
    let limits = limits(cx.config).list;
    let list = cx.db.edit_or_create(args.key()?, push_event(end))?;
    cx.reply.integer(push_all(list, args, end, limits));
    Ok(())
}

fn pushx(cx: &mut Context<'_>, args: &mut Args<'_>, end: End) -> Result {
    let limits = limits(cx.config).list;
    let list = cx.db.edit(args.key()?, push_event(end))?;
    cx.reply.integer(list.map_or(0, |list| push_all(list, args, end, limits)));
    Ok(())
}

/// Returns the new length.
fn push_all(mut edit: Edit<'_, List>, elements: &mut Args<'_>, end: End, limits: Limits) -> usize {
    edit.count_changes(elements.len());
    let list = &mut *edit;
    elements.for_each(|element| list.push(end, element, limits));
    list.len()
}

fn linsert(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let offset = args.choice(&[("BEFORE", 0), ("AFTER", 1)]).ok_or(Error::Syntax)?;
    let (pivot, element, limits) = (args.bytes()?, args.bytes()?, limits(cx.config).list);
    let Some(mut list) = cx.db.edit::<List>(key, Event::list("linsert"))? else {
        cx.reply.integer(0);
        return Ok(());
    };
    let found = list.positions(pivot, End::Front, usize::MAX).next();
    match found {
        Some(index) => {
            list.insert(index + offset, element, limits);
            cx.reply.integer(list.len());
        }
        None => cx.reply.integer(-1),
    }
    Ok(())
}

fn lset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let limits = limits(cx.config).list;
    let mut list = cx.db.edit::<List>(args.key()?, Event::list("lset"))?.ok_or(Error::NoSuchKey)?;
    let (index, element) = (resolve_index(args.int()?, list.len()), args.bytes()?);
    if !index.is_some_and(|index| list.set(index, element, limits)) {
        list.count_changes(0);
        return Err(Error::Message("index out of range"));
    }
    cx.reply.ok();
    Ok(())
}

fn lrem(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, (from, count)) = (args.key()?, parse_signed_count(args)?);
    let (unwanted, limits) = (args.bytes()?, limits(cx.config).list);
    let mut removed = 0;
    if let Some(mut list) = cx.db.edit::<List>(key, Event::list("lrem"))? {
        removed = list.remove(unwanted, from, zero_is_all(count), limits);
        list.count_changes(removed);
    }
    cx.reply.integer(removed);
    Ok(())
}

fn ltrim(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, start, stop, limits) =
        (args.key()?, args.int()?, args.int()?, limits(cx.config).list);
    if let Some(mut list) = cx.db.edit::<List>(key, Event::list("ltrim"))? {
        let len = list.len();
        let kept = resolve_range(start, stop, len);
        list.discard(End::Back, len - kept.end, limits);
        list.discard(End::Front, kept.start, limits);
        // As in Redis, a trim that removes nothing is still announced, and still breaks WATCH.
        list.count_changes((len - kept.len()).max(1));
    }
    cx.reply.ok();
    Ok(())
}
