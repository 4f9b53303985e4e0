//! Reading entries by id (XLEN, XRANGE, XREVRANGE), and how entries look in any reply.

use std::ops::RangeInclusive;

use ochre_protocol::Reply;
use ochre_storage::stream::{Entries, Stream, StreamEntry, StreamId};

use super::id;
use crate::families::prelude::*;

pub(super) fn xlen(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.get::<Stream>(args.key()?)?.map_or(0, Stream::len));
    Ok(())
}

pub(super) fn xrange(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, start, end) = (args.key()?, args.bytes()?, args.bytes()?);
    range(cx, args, key, (start, end), |reply, entries, ids, count| {
        reply_entries(reply, entries.range(ids).take(count));
    })
}

pub(super) fn xrevrange(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, end, start) = (args.key()?, args.bytes()?, args.bytes()?);
    range(cx, args, key, (start, end), |reply, entries, ids, count| {
        reply_entries(reply, entries.range_rev(ids).take(count));
    })
}

fn range(
    cx: &mut Context<'_>,
    args: &mut Args<'_>,
    key: Key<'_>,
    (start, end): (&[u8], &[u8]),
    write: fn(&mut Reply, &Entries, RangeInclusive<StreamId>, usize),
) -> Result {
    let ids = id::parse_start(start)?..=id::parse_end(end)?;
    let mut count = usize::MAX;
    while args.option("count") {
        count = args.int()?.max(0) as usize;
    }
    args.finish()?;
    match cx.db.get::<Stream>(key)? {
        None => cx.reply.array(0),
        Some(_) if count == 0 => cx.reply.null_array(),
        Some(stream) => write(cx.reply, stream.entries(), ids, count),
    }
    Ok(())
}

/// The id, and a flat array of names and values. That is no map even in RESP3: names may repeat.
pub(super) fn reply_entry(reply: &mut Reply, entry: StreamEntry<'_>) {
    let fields = entry.fields();
    reply.array(2);
    reply.bulk(id::text(entry.id));
    reply.array(2 * fields.len());
    for (name, value) in fields {
        reply.bulk(name);
        reply.bulk(value);
    }
}

pub(super) fn reply_entries<'a>(reply: &mut Reply, entries: impl Iterator<Item = StreamEntry<'a>>) {
    reply_each(reply, entries, reply_entry);
}

/// An array of as many elements as `items` turns out to have.
pub(super) fn reply_each<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut Reply, T),
) {
    let (header, mut len) = (reply.defer(), 0);
    for item in items {
        write(reply, item);
        len += 1;
    }
    reply.array_at(header, len);
}
