//! XINFO.

use ochre_protocol::Reply;
use ochre_storage::UnixMillis;
use ochre_storage::stream::{Consumer, Entries, Group, Stream};

use super::group::no_group;
use super::id::{self, ALL};
use super::range::{reply_each, reply_entries, reply_entry};
use crate::families::prelude::*;

/// How many entries of each list FULL shows, unless COUNT says otherwise.
const DEFAULT_COUNT: usize = 10;
/// How many fields [`reply_totals`] writes.
const TOTALS: usize = 7;

pub(super) fn stream(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let stream = cx.db.get::<Stream>(args.key()?)?.ok_or(Error::NoSuchKey)?;
    if args.at_end() {
        reply_brief(cx.reply, stream);
    } else {
        reply_full(cx.reply, stream, parse_full(args)?);
    }
    Ok(())
}

fn parse_full(args: &mut Args<'_>) -> Result<usize> {
    if args.len() == 1 && args.keyword("full") {
        return Ok(DEFAULT_COUNT);
    }
    if args.len() != 3 || !args.keyword("full") || !args.keyword("count") {
        return Err(args.misused());
    }
    Ok(match args.int()? {
        0 => usize::MAX,
        count => count.try_into().unwrap_or(DEFAULT_COUNT),
    })
}

pub(super) fn groups(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let stream = cx.db.get::<Stream>(args.key()?)?.ok_or(Error::NoSuchKey)?;
    reply_each(cx.reply, stream.groups(), |reply, (name, group)| {
        reply.map(6);
        field(reply, "name").bulk(name);
        field(reply, "consumers").integer(group.consumer_count());
        field(reply, "pending").integer(group.pending_len());
        reply_progress(reply, group, stream.entries());
    });
    Ok(())
}

pub(super) fn consumers(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.db.now());
    let stream = cx.db.get::<Stream>(key)?.ok_or(Error::NoSuchKey)?;
    let group = stream.group(name).ok_or_else(|| no_group(key, name))?;
    let since = |time| now.since(UnixMillis(time)) as i64;
    reply_each(cx.reply, group.consumers(), |reply, consumer| {
        reply.map(4);
        field(reply, "name").bulk(consumer.name());
        field(reply, "pending").integer(consumer.pending_len());
        field(reply, "idle").integer(since(consumer.seen_time()));
        field(reply, "inactive").integer(consumer.active_time().map_or(-1, since));
    });
    Ok(())
}

/// Writes a field's name, for its value to follow.
fn field<'a>(reply: &'a mut Reply, name: &str) -> &'a mut Reply {
    reply.bulk(name);
    reply
}

fn reply_totals(reply: &mut Reply, entries: &Entries) {
    let metadata = entries.metadata();
    field(reply, "length").integer(entries.len());
    field(reply, "radix-tree-keys").integer(entries.node_count());
    field(reply, "radix-tree-nodes").integer(entries.index_page_count());
    field(reply, "last-generated-id").bulk(id::text(metadata.last_id));
    field(reply, "max-deleted-entry-id").bulk(id::text(metadata.max_deleted_id));
    field(reply, "entries-added").integer(metadata.entries_added as i64);
    field(reply, "recorded-first-entry-id").bulk(id::text(entries.first_id()));
}

fn reply_brief(reply: &mut Reply, stream: &Stream) {
    let entries = stream.entries();
    reply.map(TOTALS + 3);
    reply_totals(reply, entries);
    field(reply, "groups").integer(stream.group_count());
    for (name, entry) in [("first-entry", entries.first()), ("last-entry", entries.last())] {
        match entry {
            Some(entry) => reply_entry(field(reply, name), entry),
            None => field(reply, name).null(),
        }
    }
}

fn reply_full(reply: &mut Reply, stream: &Stream, count: usize) {
    let entries = stream.entries();
    reply.map(TOTALS + 2);
    reply_totals(reply, entries);
    reply_entries(field(reply, "entries"), entries.range(ALL).take(count));
    field(reply, "groups").array(stream.group_count());
    for (name, group) in stream.groups() {
        reply.map(7);
        field(reply, "name").bulk(name);
        reply_progress(reply, group, entries);
        field(reply, "pel-count").integer(group.pending_len());
        reply_each(
            field(reply, "pending"),
            group.pending_range(ALL).take(count),
            |reply, pending| {
                reply.array(4);
                reply.bulk(id::text(pending.id));
                reply.bulk(pending.consumer);
                reply.integer(pending.delivery.time);
                reply.integer(pending.delivery.count as i64);
            },
        );
        field(reply, "consumers").array(group.consumer_count());
        group.consumers().for_each(|consumer| reply_consumer(reply, group, consumer, count));
    }
}

fn reply_progress(reply: &mut Reply, group: &Group, entries: &Entries) {
    let position = group.position;
    field(reply, "last-delivered-id").bulk(id::text(position.last_delivered));
    let read = position.entries_read.map(|read| read as i64);
    for (name, value) in [("entries-read", read), ("lag", position.lag(entries))] {
        match value {
            Some(value) => field(reply, name).integer(value),
            None => field(reply, name).null(),
        }
    }
}

fn reply_consumer(reply: &mut Reply, group: &Group, consumer: &Consumer, count: usize) {
    reply.map(5);
    field(reply, "name").bulk(consumer.name());
    field(reply, "seen-time").integer(consumer.seen_time());
    field(reply, "active-time").integer(consumer.active_time().unwrap_or(-1));
    field(reply, "pel-count").integer(consumer.pending_len());
    let held = group.pending_of(consumer.name(), ALL).take(count);
    reply_each(field(reply, "pending"), held, |reply, pending| {
        reply.array(3);
        reply.bulk(id::text(pending.id));
        reply.integer(pending.delivery.time);
        reply.integer(pending.delivery.count as i64);
    });
}
