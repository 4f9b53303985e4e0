//! Handing pending entries to another consumer: XCLAIM and XAUTOCLAIM.

use ochre_protocol::Reply;
use ochre_storage::UnixMillis;
use ochre_storage::stream::{Delivery, StreamEntry, StreamId};

use super::group::find_group;
use super::id;
use super::pending::idle_time;
use super::range::{reply_each, reply_entry};
use super::visit::{Visit, Visitor};
use crate::families::prelude::*;

const ANY_INTEGER: std::ops::RangeInclusive<i64> = i64::MIN..=i64::MAX;
const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: i64 = i64::MAX / 16;
/// XAUTOCLAIM looks at this many pending entries, at most, for each one that it may claim.
const ATTEMPTS_PER_CLAIM: usize = 10;

/// Which entries may be claimed, and what a claim does to them.
struct Terms {
    min_idle: u64,
    time: UnixMillis,
    retry_count: Option<u64>,
    /// Whether an entry that is not pending may be claimed.
    force: bool,
    /// Whether to reply with ids alone, which does not count as a delivery.
    just_id: bool,
}

enum Attempt<'a> {
    Claimed(StreamEntry<'a>),
    /// It was pending but no longer in the stream, and is now forgotten.
    Deleted,
    Skipped,
}

impl Terms {
    fn new(min_idle: i64, now: UnixMillis) -> Self {
        let min_idle = min_idle.max(0) as u64;
        Self { min_idle, time: now, retry_count: None, force: false, just_id: false }
    }

    fn attempt<'a>(&self, visit: &mut Visit<'a>, id: StreamId) -> Attempt<'a> {
        let previous = visit.group().pending(id).map(|pending| pending.delivery);
        let (entry, previous) = match (visit.entries.get(id), previous) {
            (Some(entry), Some(previous)) if idle_time(previous, visit.now) >= self.min_idle => {
                (entry, previous)
            }
            (Some(entry), None) if self.force => (entry, Delivery { time: visit.now.0, count: 1 }),
            (None, Some(previous)) => {
                visit.drop_deleted(id, previous);
                return Attempt::Deleted;
            }
            _ => return Attempt::Skipped,
        };
        let time = self.time.0;
        let delivery = match self.retry_count {
            Some(count) => Delivery { time, count },
            None if self.just_id => Delivery { time, ..previous },
            None => previous.repeated(time),
        };
        visit.assign(id, delivery);
        Attempt::Claimed(entry)
    }

    fn reply<'a>(&self, reply: &mut Reply, claimed: impl Iterator<Item = StreamEntry<'a>>) {
        reply_each(reply, claimed, |reply, entry| {
            if self.just_id { reply.bulk(id::text(entry.id)) } else { reply_entry(reply, entry) }
        });
    }

    /// Reads XCLAIM's options, and returns LASTID.
    fn parse_options(&mut self, args: &mut Args<'_>, now: UnixMillis) -> Result<StreamId> {
        let (mut time, mut last_id) = (now.0, StreamId::MIN);
        while let Some(word) = args.peek() {
            if args.keyword("force") {
                self.force = true;
            } else if args.keyword("justid") {
                self.just_id = true;
            } else if args.option("idle") {
                let idle = args.int_or(ANY_INTEGER, "Invalid IDLE option argument for XCLAIM")?;
                time = now.0.saturating_sub(idle);
            } else if args.option("time") {
                time = args.int_or(ANY_INTEGER, "Invalid TIME option argument for XCLAIM")?;
            } else if args.option("retrycount") {
                let count =
                    args.int_or(ANY_INTEGER, "Invalid RETRYCOUNT option argument for XCLAIM")?;
                self.retry_count = count.try_into().ok();
            } else if args.option("lastid") {
                last_id = id::parse(args.bytes()?)?;
            } else {
                return Err(Error::quoting("Unrecognized XCLAIM option '", word, "'"));
            }
        }
        // The client's clock may be ahead of ours, so an impossible time is no error.
        self.time = if (0..=now.0).contains(&time) { UnixMillis(time) } else { now };
        Ok(last_id)
    }
}

fn parse_visitor<'a>(args: &mut Args<'a>) -> Result<Visitor<'a>> {
    Ok(Visitor { key: args.key()?, group: args.bytes()?, consumer: args.bytes()? })
}

pub(super) fn xclaim(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (visitor, now) = (parse_visitor(args)?, cx.db.now());
    find_group(cx.db, visitor.key, visitor.group)?;
    let min_idle = args.int_or(ANY_INTEGER, "Invalid min-idle-time argument for XCLAIM")?;
    let ids: Vec<_> = args.clone().map_while(|text| id::parse(text).ok()).collect();
    args.take(ids.len()).for_each(drop);
    let mut terms = Terms::new(min_idle, now);
    let last_id = terms.parse_options(args, now)?;

    visitor.visit(cx.db, |visit| {
        let position = visit.position_mut();
        position.last_delivered = position.last_delivered.max(last_id);
        let claimed = ids.into_iter().filter_map(|id| match terms.attempt(visit, id) {
            Attempt::Claimed(entry) => Some(entry),
            Attempt::Deleted | Attempt::Skipped => None,
        });
        terms.reply(cx.reply, claimed);
        visit.mark_active();
    })
}

pub(super) fn xautoclaim(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let visitor = parse_visitor(args)?;
    let min_idle = args.int_or(ANY_INTEGER, "Invalid min-idle-time argument for XAUTOCLAIM")?;
    let start = id::parse_start(args.bytes()?)?;
    let (mut terms, mut count) = (Terms::new(min_idle, cx.db.now()), DEFAULT_COUNT);
    while !args.at_end() {
        if args.option("count") {
            count = args.int_or(1..=MAX_COUNT, "COUNT must be > 0")? as usize;
        } else if args.keyword("justid") {
            terms.just_id = true;
        } else {
            return Err(Error::Syntax);
        }
    }
    visitor.visit(cx.db, |visit| sweep(cx.reply, visit, &terms, start, count))
}

/// Replies with the id to go on from, the entries claimed, and the ids found to be deleted.
fn sweep(reply: &mut Reply, visit: &mut Visit<'_>, terms: &Terms, start: StreamId, count: usize) {
    let first_pending = |visit: &Visit<'_>, from: StreamId| {
        visit.group().pending_range(from..=StreamId::MAX).next().map(|pending| pending.id)
    };
    let (mut claimed, mut deleted) = (Vec::new(), Vec::new());
    let mut cursor = first_pending(visit, start);
    for _ in 0..count.saturating_mul(ATTEMPTS_PER_CLAIM) {
        let Some(id) = cursor.filter(|_| claimed.len() + deleted.len() < count) else { break };
        match terms.attempt(visit, id) {
            Attempt::Claimed(entry) => claimed.push(entry),
            Attempt::Deleted => deleted.push(id::text(id)),
            Attempt::Skipped => {}
        }
        cursor = id.successor().and_then(|next| first_pending(visit, next));
    }
    visit.mark_active();
    reply.array(3);
    reply.bulk(id::text(cursor.unwrap_or(StreamId::MIN)));
    terms.reply(reply, claimed.into_iter());
    reply.bulks(deleted.iter());
}
