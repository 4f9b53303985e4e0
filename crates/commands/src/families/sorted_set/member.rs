//! Commands that reach members by name, by cursor or at random.

use ochre_protocol::Reply;
use ochre_protocol::number::format_f64;
use ochre_storage::sorted_set::SortedSet;
use ochre_storage::table::Cursor;

use super::interval::Order;
use super::listing::Listing;
use super::{READ, REMOVE};
use crate::context::check_generated_reply;
use crate::families::prelude::*;
use crate::families::scan::{ScanOptions, parse_cursor, reply_page};

pub(super) const COMMANDS: &[Command] = &[
    Command::new("zcard", 2, flags![READONLY | FAST], zcard)
        .keys(&[KeySpec::at(1, key_flags![RO])])
        .doc("1.2.0", "key", "Counts a sorted set's members."),
    Command::new("zscore", 3, flags![READONLY | FAST], zscore).keys(READ).member_at(2).doc(
        "1.2.0",
        "key member",
        "Returns a member's score.",
    ),
    Command::new("zmscore", -3, flags![READONLY | FAST], zmscore).keys(READ).member_at(2).doc(
        "6.2.0",
        "key member [member ...]",
        "Returns several members' scores.",
    ),
    Command::new("zrank", -3, flags![READONLY | FAST], |cx, args| {
        zrank(cx, args, Order::Ascending)
    })
    .keys(READ)
    .member_at(2)
    .doc(
        "2.0.0",
        "key member [WITHSCORE]",
        "Returns a member's place, from the lowest score.",
    ),
    Command::new("zrevrank", -3, flags![READONLY | FAST], |cx, args| {
        zrank(cx, args, Order::Descending)
    })
    .keys(READ)
    .member_at(2)
    .doc(
        "2.0.0",
        "key member [WITHSCORE]",
        "Returns a member's place, from the highest score.",
    ),
    Command::new("zrem", -3, flags![WRITE | FAST], zrem).keys(REMOVE).member_at(2).doc(
        "1.2.0",
        "key member [member ...]",
        "Removes members from a sorted set.",
    ),
    Command::new("zrandmember", -2, flags![READONLY], zrandmember)
        .keys(READ)
        .tips(&["nondeterministic_output"])
        .doc(
            "6.2.0",
            "key [count [WITHSCORES]]",
            "Returns random members, which may repeat if the count is negative.",
        ),
    Command::new("zscan", -3, flags![READONLY], zscan)
        .keys(READ)
        .tips(&["nondeterministic_output"])
        .doc(
            "2.8.0",
            "key cursor [MATCH pattern] [COUNT count] [NOSCORES]",
            "Walks through a sorted set, a page at a time.",
        ),
];

fn zcard(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.get::<SortedSet>(args.key()?)?.map_or(0, SortedSet::len));
    Ok(())
}

fn zscore(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    reply_score(cx.reply, cx.db.get(args.key()?)?, args.bytes()?);
    Ok(())
}

fn zmscore(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let set = cx.db.get(args.key()?)?;
    cx.reply.array(args.len());
    args.for_each(|member| reply_score(cx.reply, set, member));
    Ok(())
}

fn reply_score(reply: &mut Reply, set: Option<&SortedSet>, member: &[u8]) {
    match set.and_then(|set| set.score(member)) {
        Some(score) => reply.double(score.get()),
        None => reply.null(),
    }
}

fn zrank(cx: &mut Context<'_>, args: &mut Args<'_>, order: Order) -> Result {
    let (key, member) = (args.key()?, args.bytes()?);
    if args.len() > 1 {
        return Err(Error::Arity);
    }
    let with_score = args.keyword("WITHSCORE");
    args.finish()?;
    let found = cx.db.get::<SortedSet>(key)?.and_then(|set| {
        let (rank, score) = set.rank(member)?;
        Some((if order == Order::Ascending { rank } else { set.len() - 1 - rank }, score))
    });
    match found {
        Some((rank, score)) if with_score => {
            cx.reply.array(2);
            cx.reply.integer(rank);
            cx.reply.double(score.get());
        }
        Some((rank, _)) => cx.reply.integer(rank),
        None if with_score => cx.reply.null_array(),
        None => cx.reply.null(),
    }
    Ok(())
}

fn zrem(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let mut removed = 0;
    if let Some(mut set) = cx.db.edit::<SortedSet>(args.key()?, Event::zset("zrem"))? {
        removed = args.filter(|member| set.remove(member)).count();
        set.count_changes(removed);
    }
    cx.reply.integer(removed);
    Ok(())
}

fn zrandmember(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, rng) = (args.key()?, &mut fastrand::Rng::new());
    if args.at_end() {
        let entry = cx.db.get::<SortedSet>(key)?.and_then(|set| set.random(rng));
        cx.reply.bulk_or_null(entry.map(|entry| entry.member));
        return Ok(());
    }
    let count = args.int_in(-i64::MAX..=i64::MAX)?;
    let listing =
        if args.keyword("WITHSCORES") { Listing::with_scores(cx.reply) } else { Listing::Members };
    args.finish()?;
    if listing != Listing::Members && count.abs() > i64::MAX / 2 {
        return Err(Error::Message("value is out of range"));
    }
    let wanted = count.unsigned_abs() as usize;
    match cx.db.get::<SortedSet>(key)? {
        None => cx.reply.array(0),
        Some(set) if count < 0 => reply_draws(cx.reply, listing, set, wanted, rng)?,
        Some(set) if wanted >= set.len() => listing.write(cx.reply, set.iter().rev()),
        Some(set) => listing.write(cx.reply, set.sample(wanted, rng).into_iter()),
    }
    Ok(())
}

/// Lists independent choices, and fails as soon as the reply is sure to be too large.
fn reply_draws(
    reply: &mut Reply,
    listing: Listing,
    set: &SortedSet,
    count: usize,
    rng: &mut fastrand::Rng,
) -> Result {
    const SHORTEST_MEMBER: usize = "$0\r\n\r\n".len();
    let start = reply.len();
    listing.write_header(reply, count);
    for (left, entry) in (1..=count).rev().zip(std::iter::from_fn(|| set.random(rng))) {
        check_generated_reply(
            left.saturating_mul(SHORTEST_MEMBER).saturating_add(reply.len() - start),
        )?;
        listing.write_entry(reply, entry);
    }
    Ok(())
}

fn zscan(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, cursor) = (args.key()?, parse_cursor(args)?);
    let Some(set) = cx.db.get::<SortedSet>(key)? else {
        reply_page(cx.reply, |_| (Cursor::START, 0));
        return Ok(());
    };
    let mut with_scores = true;
    let options = ScanOptions::parse(args, |args| {
        if args.keyword("NOVALUES") {
            return Err(Error::Message("NOVALUES option can only be used in HSCAN"));
        }
        let found = args.keyword("NOSCORES");
        with_scores &= !found;
        Ok(found)
    })?;
    reply_page(cx.reply, |page| {
        let mut len = 0;
        let next = set.scan(cursor, options.count, |entry| {
            if options.matches(entry.member) {
                page.bulk(entry.member);
                if with_scores {
                    page.bulk(format_f64(entry.score.get()));
                }
                len += 1 + usize::from(with_scores);
            }
        });
        (next, len)
    });
    Ok(())
}
