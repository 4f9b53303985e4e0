//! Taking members from either end, with or without waiting for some.

use ochre_protocol::Reply;
use ochre_storage::Kind;
use ochre_storage::sorted_set::SortedSet;

use super::interval::Order;
use super::listing::Listing;
use crate::declaration::KeyFlags;
use crate::families::prelude::*;
use crate::wait::{Outcome, Timeout, Wait};

const TAKE: KeyFlags = key_flags![RW | ACCESS | DELETE];
const ONE_KEY: &[KeySpec] = &[KeySpec::at(1, TAKE)];
const KEYS_AND_TIMEOUT: &[KeySpec] = &[KeySpec::range(1, -2, 1, TAKE)];

pub(super) const COMMANDS: &[Command] = &[
    Command::new("zpopmin", -2, flags![WRITE | FAST], |cx, args| zpop(cx, args, End::MIN))
        .keys(ONE_KEY)
        .doc("5.0.0", "key [count]", "Takes the members with the lowest scores."),
    Command::new("zpopmax", -2, flags![WRITE | FAST], |cx, args| zpop(cx, args, End::MAX))
        .keys(ONE_KEY)
        .doc("5.0.0", "key [count]", "Takes the members with the highest scores."),
    Command::blocking("bzpopmin", -3, flags![WRITE | FAST], |cx, args| bzpop(cx, args, End::MIN))
        .keys(KEYS_AND_TIMEOUT)
        .doc(
            "5.0.0",
            "key [key ...] timeout",
            "Takes the lowest member of the first sorted set that has one, or waits.",
        ),
    Command::blocking("bzpopmax", -3, flags![WRITE | FAST], |cx, args| bzpop(cx, args, End::MAX))
        .keys(KEYS_AND_TIMEOUT)
        .doc(
            "5.0.0",
            "key [key ...] timeout",
            "Takes the highest member of the first sorted set that has one, or waits.",
        ),
    Command::new("zmpop", -4, flags![WRITE], zmpop).keys(&[KeySpec::counted(1, TAKE)]).doc(
        "7.0.0",
        "numkeys key [key ...] MIN|MAX [COUNT count]",
        "Takes members from the first sorted set that has any.",
    ),
    Command::blocking("bzmpop", -5, flags![WRITE], bzmpop).keys(&[KeySpec::counted(2, TAKE)]).doc(
        "7.0.0",
        "timeout numkeys key [key ...] MIN|MAX [COUNT count]",
        "Takes members from the first sorted set that has any, or waits.",
    ),
];

#[derive(Clone, Copy)]
struct End {
    order: Order,
    event: Event,
    /// What the log has in place of a command with several keys.
    command: &'static [u8],
}

impl End {
    const MIN: Self =
        Self { order: Order::Ascending, event: Event::zset("zpopmin"), command: b"ZPOPMIN" };
    const MAX: Self =
        Self { order: Order::Descending, event: Event::zset("zpopmax"), command: b"ZPOPMAX" };

    /// Lists and removes up to `count` entries, and returns how many.
    fn pop(self, set: &mut SortedSet, count: usize, reply: &mut Reply, listing: Listing) -> usize {
        let ranks = self.order.window(0..set.len(), 0, count);
        match self.order {
            Order::Ascending => listing.write(reply, set.range(ranks.clone())),
            Order::Descending => listing.write(reply, set.range(ranks.clone()).rev()),
        }
        set.remove_range(ranks.clone());
        ranks.len()
    }
}

fn zpop(cx: &mut Context<'_>, args: &mut Args<'_>, end: End) -> Result {
    let key = args.key()?;
    let (count, listing) = match args.len() {
        0 => (1, Listing::Flat),
        1 => (args.count()?, Listing::with_scores(cx.reply)),
        _ => return Err(Error::Syntax),
    };
    match cx.db.edit::<SortedSet>(key, end.event)? {
        Some(mut set) if count > 0 => {
            let popped = end.pop(&mut set, count, cx.reply, listing);
            set.count_changes(popped);
        }
        _ => cx.reply.array(0),
    }
    Ok(())
}

fn bzpop(cx: &mut Context<'_>, args: &mut Args<'_>, end: End) -> Result<Outcome> {
    let keys = args.keys(args.len() - 1)?;
    let timeout = Timeout::seconds(cx.db.now(), args.bytes()?)?;
    for &key in &keys {
        let Some(mut set) = cx.db.edit::<SortedSet>(key, end.event)? else { continue };
        let ranks = end.order.window(0..set.len(), 0, 1);
        cx.reply.array(3);
        cx.reply.bulk(key);
        set.range(ranks.clone()).for_each(|entry| Listing::Flat.write_entry(cx.reply, entry));
        set.remove_range(ranks);
        drop(set);
        cx.db.log_as([end.command, key.bytes]);
        return Ok(Outcome::Replied);
    }
    Ok(Outcome::Waits(Wait::new(&keys, Kind::SortedSet, timeout)))
}

/// The arguments of ZMPOP.
struct MultiPop<'a> {
    keys: Vec<Key<'a>>,
    end: End,
    count: usize,
}

impl<'a> MultiPop<'a> {
    fn parse(args: &mut Args<'a>) -> Result<Self> {
        let key_count = args.int_or(1..=i64::MAX, "numkeys should be greater than 0")?;
        let keys = args.keys(key_count as usize)?;
        let end = args.choice(&[("MIN", End::MIN), ("MAX", End::MAX)]).ok_or(Error::Syntax)?;
        let count = if args.option("COUNT") {
            args.int_or(1..=i64::MAX, "count should be greater than 0")?
        } else {
            1
        };
        args.finish()?;
        Ok(Self { keys, end, count: count as usize })
    }

    /// Returns whether any of the keys exists. If none does, nothing is replied.
    fn run(&self, cx: &mut Context<'_>) -> Result<bool> {
        for &key in &self.keys {
            let Some(mut set) = cx.db.edit::<SortedSet>(key, self.end.event)? else { continue };
            cx.reply.array(2);
            cx.reply.bulk(key);
            let popped = self.end.pop(&mut set, self.count, cx.reply, Listing::Pairs);
            set.count_changes(popped);
            drop(set);
            cx.db.log_as([
                self.end.command,
                key.bytes,
                itoa::Buffer::new().format(popped).as_bytes(),
            ]);
            return Ok(true);
        }
        Ok(false)
    }
}

fn zmpop(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if !MultiPop::parse(args)?.run(cx)? {
        cx.reply.null_array();
    }
    Ok(())
}

fn bzmpop(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result<Outcome> {
    let timeout = args.bytes()?;
    let pop = MultiPop::parse(args)?;
    let timeout = Timeout::seconds(cx.db.now(), timeout)?;
    if pop.run(cx)? {
        Ok(Outcome::Replied)
    } else {
        Ok(Outcome::Waits(Wait::new(&pop.keys, Kind::SortedSet, timeout)))
    }
}
