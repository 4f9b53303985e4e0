//! Reading, counting, copying and removing a stretch of a sorted set.

use std::ops::Range;

use ochre_storage::sorted_set::{Builder, SortedSet};

use super::interval::Order::{Ascending, Descending};
use super::interval::{By, Interval, Order};
use super::listing::Listing;
use super::{DESTINATION_AND_SOURCE, READ, REMOVE, store};
use crate::command::Run;
use crate::families::prelude::*;

pub(super) const COMMANDS: &[Command] = &[
    reader("zrange", |cx, args| zrange(cx, args, None)).doc(
        "1.2.0",
        "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
        "Returns the members between two ranks, scores or names.",
    ),
    reader("zrevrange", |cx, args| zrange(cx, args, Some((By::Rank, Descending)))).doc(
        "1.2.0",
        "key start stop [WITHSCORES]",
        "Returns the members between two ranks, highest first.",
    ),
    reader("zrangebyscore", |cx, args| zrange(cx, args, Some((By::Score, Ascending)))).doc(
        "1.0.5",
        "key min max [WITHSCORES] [LIMIT offset count]",
        "Returns the members between two scores.",
    ),
    reader("zrevrangebyscore", |cx, args| zrange(cx, args, Some((By::Score, Descending)))).doc(
        "2.2.0",
        "key max min [WITHSCORES] [LIMIT offset count]",
        "Returns the members between two scores, highest first.",
    ),
    reader("zrangebylex", |cx, args| zrange(cx, args, Some((By::Lex, Ascending)))).doc(
        "2.8.9",
        "key min max [LIMIT offset count]",
        "Returns the members between two names.",
    ),
    reader("zrevrangebylex", |cx, args| zrange(cx, args, Some((By::Lex, Descending)))).doc(
        "2.8.9",
        "key max min [LIMIT offset count]",
        "Returns the members between two names, last first.",
    ),
    Command::new("zrangestore", -5, flags![WRITE | DENYOOM], zrangestore)
        .keys(DESTINATION_AND_SOURCE)
        .doc(
            "6.2.0",
            "dst src min max [BYSCORE|BYLEX] [REV] [LIMIT offset count]",
            "Stores the members that ZRANGE would return.",
        ),
    Command::new("zcount", 4, flags![READONLY | FAST], |cx, args| count(cx, args, By::Score))
        .keys(READ)
        .doc("2.0.0", "key min max", "Counts the members between two scores."),
    Command::new("zlexcount", 4, flags![READONLY | FAST], |cx, args| count(cx, args, By::Lex))
        .keys(READ)
        .doc("2.8.9", "key min max", "Counts the members between two names."),
    Command::new("zremrangebyrank", 4, flags![WRITE], |cx, args| remove(cx, args, By::Rank))
        .keys(REMOVE)
        .doc("2.0.0", "key start stop", "Removes the members between two ranks."),
    Command::new("zremrangebyscore", 4, flags![WRITE], |cx, args| remove(cx, args, By::Score))
        .keys(REMOVE)
        .doc("1.2.0", "key min max", "Removes the members between two scores."),
    Command::new("zremrangebylex", 4, flags![WRITE], |cx, args| remove(cx, args, By::Lex))
        .keys(REMOVE)
        .doc("2.8.9", "key min max", "Removes the members between two names."),
];

const fn reader(name: &'static str, handler: Run) -> Command {
    Command::new(name, -4, flags![READONLY], handler).keys(READ)
}

/// LIMIT's arguments. A negative offset skips everything, and a negative count is no limit.
#[derive(Clone, Copy)]
struct Limit {
    offset: i64,
    count: i64,
}

impl Limit {
    const NONE: Self = Self { offset: 0, count: -1 };
}

/// The part of a set that ZRANGE or one of its relatives asks for.
struct Selection<'a> {
    interval: Interval<'a>,
    order: Order,
    limit: Limit,
}

impl<'a> Selection<'a> {
    /// `named` is what an older command's name says in place of options. `with_scores` takes
    /// WITHSCORES, if the command has it. Returns whether that happened, too.
    fn parse(
        args: &mut Args<'a>,
        named: Option<(By, Order)>,
        with_scores: impl Fn(&mut Args<'a>) -> bool,
    ) -> Result<(Self, bool)> {
        let (from, to) = (args.bytes()?, args.bytes()?);
        let (mut by, mut order) = named.unzip();
        let (mut limit, mut has_scores) = (Limit::NONE, false);
        while !args.at_end() {
            if with_scores(args) {
                has_scores = true;
            } else if args.len() > 2 && args.keyword("LIMIT") {
                limit = Limit { offset: args.int()?, count: args.int()? };
            } else if order.is_none() && args.keyword("REV") {
                order = Some(Descending);
            } else {
                let word = args.choice(&[("BYSCORE", By::Score), ("BYLEX", By::Lex)]);
                by = Some(word.filter(|_| by.is_none()).ok_or(Error::Syntax)?);
            }
        }
        let (by, order) = (by.unwrap_or(By::Rank), order.unwrap_or(Ascending));
        match by {
            By::Rank if limit.count != Limit::NONE.count => {
                return Err(Error::Message(
                    "syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
                ));
            }
            By::Lex if has_scores => {
                return Err(Error::Message(
                    "syntax error, WITHSCORES not supported in combination with BYLEX",
                ));
            }
            By::Rank => limit = Limit::NONE,
            By::Score | By::Lex => {}
        }
        Ok((Self { interval: Interval::parse(by, order, from, to)?, order, limit }, has_scores))
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let or_all = |number| usize::try_from(number).unwrap_or(usize::MAX);
        self.order.window(
            self.interval.ranks(set),
            or_all(self.limit.offset),
            or_all(self.limit.count),
        )
    }
}

fn zrange(cx: &mut Context<'_>, args: &mut Args<'_>, named: Option<(By, Order)>) -> Result {
    let key = args.key()?;
    let (selection, has_scores) = Selection::parse(args, named, |args| args.keyword("WITHSCORES"))?;
    let listing = if has_scores { Listing::with_scores(cx.reply) } else { Listing::Members };
    match cx.db.get::<SortedSet>(key)?.map(|set| set.range(selection.ranks(set))) {
        None => cx.reply.array(0),
        Some(entries) if selection.order == Ascending => listing.write(cx.reply, entries),
        Some(entries) => listing.write(cx.reply, entries.rev()),
    }
    Ok(())
}

fn zrangestore(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (destination, source) = (args.key()?, args.key()?);
    let (selection, _) = Selection::parse(args, None, |_| false)?;
    let source = cx.db.get::<SortedSet>(source)?;
    let result: Builder =
        source.into_iter().flat_map(|set| set.range(selection.ranks(set))).collect();
    store(cx, destination, result, "zrangestore")
}

fn count(cx: &mut Context<'_>, args: &mut Args<'_>, by: By) -> Result {
    let key = args.key()?;
    let interval = Interval::parse(by, Ascending, args.bytes()?, args.bytes()?)?;
    cx.reply.integer(cx.db.get(key)?.map_or(0, |set| interval.ranks(set).len()));
    Ok(())
}

fn remove(cx: &mut Context<'_>, args: &mut Args<'_>, by: By) -> Result {
    let key = args.key()?;
    let interval = Interval::parse(by, Ascending, args.bytes()?, args.bytes()?)?;
    let event = Event::zset(match by {
        By::Rank => "zremrangebyrank",
        By::Score => "zremrangebyscore",
        By::Lex => "zremrangebylex",
    });
    let set = cx.db.edit::<SortedSet>(key, event)?;
    let ranks = set.as_deref().map_or(0..0, |set| interval.ranks(set));
    cx.reply.integer(ranks.len());
    if let Some(mut set) = set.filter(|_| !ranks.is_empty()) {
        set.count_changes(ranks.len());
        set.remove_range(ranks);
    }
    Ok(())
}
