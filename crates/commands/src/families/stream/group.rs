//! XGROUP: creating, moving and removing groups and consumers.

use ochre_dataset::{Dataset, Edit};
use ochre_storage::stream::{Group, Position, Stream, StreamId};

use super::id;
use crate::families::prelude::*;

pub(super) const CONSUMER_CREATED: Event = Event::stream("xgroup-createconsumer");

const NEEDS_KEY: Error = Error::Message(
    "The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the \
     MKSTREAM option to create an empty stream automatically.",
);

/// A stream whose groups are to change. That concerns no WATCH, cache or blocked reader, and counts
/// as a change only once the caller says so.
pub(super) fn edit_groups<'a>(
    db: &'a mut Dataset,
    key: Key<'a>,
    event: Event,
) -> Result<Option<Edit<'a, Stream>>> {
    let mut guard = db.edit::<Stream>(key, event)?;
    if let Some(stream) = &mut guard {
        stream.spare_watchers();
        stream.spare_waiters();
        stream.count_changes(0);
    }
    Ok(guard)
}

pub(super) fn no_group(key: Key<'_>, group: &[u8]) -> Error {
    Error::coded(
        [b"NOGROUP No such consumer group '", group, b"' for key name '", key.bytes, b"'"].concat(),
    )
}

pub(super) fn no_key_or_group(key: Key<'_>, group: &[u8], suffix: &str) -> Error {
    let (start, middle) = (b"NOGROUP No such key '", b"' or consumer group '");
    Error::coded([start, key.bytes, middle, group, b"'", suffix.as_bytes()].concat())
}

pub(super) fn find_group<'a>(db: &'a mut Dataset, key: Key<'_>, name: &[u8]) -> Result<&'a Group> {
    let group = db.get::<Stream>(key)?.and_then(|stream| stream.group(name));
    group.ok_or_else(|| no_key_or_group(key, name, ""))
}

pub(super) fn create(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const MOST_OPTION_WORDS: usize = 3;
    let (key, name, start) = (args.key()?, args.bytes()?, args.bytes()?);
    let (option_words, mut may_create, mut entries_read) = (args.len(), false, None);
    while !args.at_end() {
        if args.keyword("mkstream") {
            may_create = true;
        } else {
            entries_read = parse_entries_read(args)?;
        }
    }
    let mut stream = cx.db.edit_or_create::<Stream>(key, Event::stream("xgroup-create"))?;
    stream.count_changes(0);
    if !stream.is_new() {
        stream.spare_watchers();
        stream.spare_waiters();
    } else if !may_create {
        return Err(NEEDS_KEY);
    }
    if option_words > MOST_OPTION_WORDS {
        return Err(args.misused());
    }
    let last_delivered = end_of(&stream, start).map_or_else(|| id::parse(start), Ok)?;
    if !stream.create_group(name, Position { last_delivered, entries_read }) {
        return Err(Error::coded("BUSYGROUP Consumer Group name already exists"));
    }
    stream.count_changes(1);
    cx.reply.ok();
    Ok(())
}

pub(super) fn set_id(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const MOST_OPTION_WORDS: usize = 2;
    let (key, name, start) = (args.key()?, args.bytes()?, args.bytes()?);
    let (option_words, mut entries_read) = (args.len(), None);
    while !args.at_end() {
        entries_read = parse_entries_read(args)?;
    }
    let mut stream = edit_groups(cx.db, key, Event::stream("xgroup-setid"))?.ok_or(NEEDS_KEY)?;
    let end = end_of(&stream, start);
    let (group, _) = stream.group_mut(name).ok_or_else(|| no_group(key, name))?;
    if option_words > MOST_OPTION_WORDS {
        return Err(args.misused());
    }
    let last_delivered = end.map_or_else(|| id::parse_position(start), Ok)?;
    group.position = Position { last_delivered, entries_read };
    stream.count_changes(1);
    cx.reply.ok();
    Ok(())
}

/// The stream's last id, if `start` is `$`.
fn end_of(stream: &Stream, start: &[u8]) -> Option<StreamId> {
    (start == b"$").then(|| stream.entries().metadata().last_id)
}

fn parse_entries_read(args: &mut Args<'_>) -> Result<Option<u64>> {
    if !args.option("entriesread") {
        return Err(args.misused());
    }
    match args.int()? {
        -1 => Ok(None),
        read @ 0.. => Ok(Some(read as u64)),
        _ => Err(Error::Message("value for ENTRIESREAD must be positive or -1")),
    }
}

pub(super) fn destroy(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, name) = (args.key()?, args.bytes()?);
    let mut stream =
        cx.db.edit::<Stream>(key, Event::stream("xgroup-destroy"))?.ok_or(NEEDS_KEY)?;
    let existed = stream.remove_group(name).is_some();
    // The group's blocked readers are woken, to hear that it is gone.
    stream.spare_watchers();
    stream.count_changes(existed.into());
    cx.reply.flag(existed);
    Ok(())
}

pub(super) fn create_consumer(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, name, consumer, now) = (args.key()?, args.bytes()?, args.bytes()?, cx.db.now());
    let mut stream = edit_groups(cx.db, key, CONSUMER_CREATED)?.ok_or(NEEDS_KEY)?;
    let (group, _) = stream.group_mut(name).ok_or_else(|| no_group(key, name))?;
    let created = group.consumer(consumer).is_none() && group.mark_seen(consumer, now.0);
    stream.count_changes(created.into());
    cx.reply.flag(created);
    Ok(())
}

pub(super) fn delete_consumer(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, name, consumer) = (args.key()?, args.bytes()?, args.bytes()?);
    let event = Event::stream("xgroup-delconsumer");
    let mut stream = edit_groups(cx.db, key, event)?.ok_or(NEEDS_KEY)?;
    let (group, _) = stream.group_mut(name).ok_or_else(|| no_group(key, name))?;
    let pending = group.remove_consumer(consumer);
    stream.count_changes(pending.is_some().into());
    cx.reply.integer(pending.unwrap_or(0));
    Ok(())
}
