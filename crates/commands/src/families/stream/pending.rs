//! A group's pending list: XACK and XPENDING.

use std::ops::RangeInclusive;

use ochre_protocol::Reply;
use ochre_storage::UnixMillis;
use ochre_storage::stream::{Delivery, Group, Pending, StreamId};

use super::group::{edit_groups, find_group};
use super::id;
use super::range::reply_each;
use crate::families::prelude::*;

/// Milliseconds since a delivery.
pub(super) fn idle_time(delivery: Delivery, now: UnixMillis) -> u64 {
    now.since(UnixMillis(delivery.time))
}

pub(super) fn xack(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, name) = (args.key()?, args.bytes()?);
    let mut acknowledged = 0;
    if let Some(mut stream) = edit_groups(cx.db, key, Event::SILENT)?
        && let Some((group, _)) = stream.group_mut(name)
    {
        let ids = args.map(id::parse).collect::<Result<Vec<_>>>()?;
        acknowledged = ids.into_iter().filter(|id| group.acknowledge(*id)).count();
        stream.count_changes(acknowledged);
    }
    cx.reply.integer(acknowledged);
    Ok(())
}

struct Listing<'a> {
    min_idle: u64,
    ids: RangeInclusive<StreamId>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Listing<'a> {
    /// Like Redis, this ignores a word or two after the consumer.
    fn parse(args: &mut Args<'a>) -> Result<Self> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::Syntax);
        }
        let min_idle = if args.keyword("idle") { args.int()?.max(0) as u64 } else { 0 };
        let (start, end, count) = (args.bytes()?, args.bytes()?, args.int()?.max(0) as usize);
        let ids = id::parse_start(start)?..=id::parse_end(end)?;
        Ok(Self { min_idle, ids, count, consumer: args.next() })
    }

    fn reply<'p>(
        &self,
        reply: &mut Reply,
        found: impl Iterator<Item = Pending<'p>>,
        now: UnixMillis,
    ) {
        let idle = found.filter(|pending| idle_time(pending.delivery, now) >= self.min_idle);
        reply_each(reply, idle.take(self.count), |reply, pending| {
            reply.array(4);
            reply.bulk(id::text(pending.id));
            reply.bulk(pending.consumer);
            reply.integer(idle_time(pending.delivery, now));
            reply.integer(pending.delivery.count as i64);
        });
    }
}

pub(super) fn xpending(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.db.now());
    let listing = (!args.at_end()).then(|| Listing::parse(args)).transpose()?;
    let group = find_group(cx.db, key, name)?;
    let Some(listing) = listing else {
        reply_summary(cx.reply, group);
        return Ok(());
    };
    let ids = listing.ids.clone();
    match listing.consumer {
        Some(consumer) => listing.reply(cx.reply, group.pending_of(consumer, ids), now),
        None => listing.reply(cx.reply, group.pending_range(ids), now),
    }
    Ok(())
}

fn reply_summary(reply: &mut Reply, group: &Group) {
    reply.array(4);
    reply.integer(group.pending_len());
    let Some((least, greatest)) = group.pending_bounds() else {
        reply.null();
        reply.null();
        return reply.null_array();
    };
    reply.bulk(id::text(least));
    reply.bulk(id::text(greatest));
    let holders = group.consumers().filter(|consumer| consumer.pending_len() > 0);
    reply_each(reply, holders, |reply, consumer| {
        reply.array(2);
        reply.bulk(consumer.name());
        reply.bulk_integer(consumer.pending_len());
    });
}
