//! Taking elements from the ends of lists, at once or when there are some.

use ochre_dataset::Edit;
use ochre_protocol::Reply;
use ochre_storage::Kind;
use ochre_storage::list::{End, Limits, List};

use super::{parse_end, pop_event};
use crate::declaration::KeyFlags;
use crate::families::prelude::*;
use crate::wait::{Outcome, Timeout, Wait};

const POP: KeyFlags = key_flags![RW | ACCESS | DELETE];
const FIRST: &[KeySpec] = &[KeySpec::at(1, POP)];
const ALL_BUT_LAST: &[KeySpec] = &[KeySpec::range(1, -2, 1, POP)];

pub(super) const COMMANDS: &[Command] = &[
    Command::new("lpop", -2, flags![WRITE | FAST], |cx, args| pop(cx, args, End::Front))
        .keys(FIRST)
        .doc("1.0.0", "key [count]", "Takes elements from the head of a list."),
    Command::new("rpop", -2, flags![WRITE | FAST], |cx, args| pop(cx, args, End::Back))
        .keys(FIRST)
        .doc("1.0.0", "key [count]", "Takes elements from the tail of a list."),
    Command::blocking("blpop", -3, flags![WRITE], |cx, args| bpop(cx, args, End::Front))
        .keys(ALL_BUT_LAST)
        .doc(
            "2.0.0",
            "key [key ...] timeout",
            "Takes the head of the first list that exists, or waits for one.",
        ),
    Command::blocking("brpop", -3, flags![WRITE], |cx, args| bpop(cx, args, End::Back))
        .keys(ALL_BUT_LAST)
        .doc(
            "2.0.0",
            "key [key ...] timeout",
            "Takes the tail of the first list that exists, or waits for one.",
        ),
    Command::new("lmpop", -4, flags![WRITE], lmpop).keys(&[KeySpec::counted(1, POP)]).doc(
        "7.0.0",
        "numkeys key [key ...] LEFT|RIGHT [COUNT count]",
        "Takes elements from one end of the first list that exists.",
    ),
    Command::blocking("blmpop", -5, flags![WRITE], blmpop).keys(&[KeySpec::counted(2, POP)]).doc(
        "7.0.0",
        "timeout numkeys key [key ...] LEFT|RIGHT [COUNT count]",
        "Like LMPOP, but waits for one of the lists to exist.",
    ),
];

/// What to take from a list. With a count the elements come in an array; without, one comes bare.
#[derive(Clone, Copy)]
struct Pop {
    end: End,
    count: Option<usize>,
}

impl Pop {
    /// Moves the elements into `reply`, and counts them.
    fn take(self, mut list: Edit<'_, List>, reply: &mut Reply, limits: Limits) -> usize {
        let count = self.count.unwrap_or(1).min(list.len());
        if self.count.is_some() {
            reply.array(count);
        }
        list.outermost(self.end, count).for_each(|element| reply.bulk(element));
        list.discard(self.end, count, limits);
        list.count_changes(count);
        count
    }

    /// Takes from the first of `keys` that exists, and tells whether one did. The reply names
    /// that key, and the log has a plain pop of it.
    fn take_from_first(self, cx: &mut Context<'_>, keys: &[Key<'_>]) -> Result<bool> {
        let limits = limits(cx.config).list;
        for key in keys {
            let Some(list) = cx.db.edit(*key, pop_event(self.end))? else { continue };
            cx.reply.array(2);
            cx.reply.bulk(key);
            let taken = self.take(list, cx.reply, limits);
            let name = if self.end == End::Front { b"LPOP" } else { b"RPOP" };
            match self.count {
                Some(_) => {
                    cx.db.log_as([name, key.bytes, itoa::Buffer::new().format(taken).as_bytes()])
                }
                None => cx.db.log_as([name, key.bytes]),
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn take_or_wait(
        self,
        cx: &mut Context<'_>,
        keys: &[Key<'_>],
        timeout: &[u8],
    ) -> Result<Outcome> {
        let timeout = Timeout::seconds(cx.db.now(), timeout)?;
        if self.take_from_first(cx, keys)? {
            return Ok(Outcome::Replied);
        }
        Ok(Outcome::Waits(Wait::new(keys, Kind::List, timeout)))
    }
}

fn pop(cx: &mut Context<'_>, args: &mut Args<'_>, end: End) -> Result {
    let (key, limits) = (args.key()?, limits(cx.config).list);
    let count = match args.len() {
        0 => None,
        1 => Some(args.count()?),
        _ => return Err(Error::Arity),
    };
    match cx.db.edit(key, pop_event(end))? {
        Some(list) => _ = Pop { end, count }.take(list, cx.reply, limits),
        None if count.is_some() => cx.reply.null_array(),
        None => cx.reply.null(),
    }
    Ok(())
}

fn bpop(cx: &mut Context<'_>, args: &mut Args<'_>, end: End) -> Result<Outcome> {
    let keys = args.keys(args.len() - 1)?;
    Pop { end, count: None }.take_or_wait(cx, &keys, args.bytes()?)
}

fn parse_mpop<'a>(args: &mut Args<'a>) -> Result<(Vec<Key<'a>>, Pop)> {
    let key_count = args.int_or(1..=i64::MAX, "numkeys should be greater than 0")?;
    let (keys, end) = (args.keys(key_count as usize)?, parse_end(args)?);
    let mut count = 1;
    if args.option("COUNT") {
        count = args.int_or(1..=i64::MAX, "count should be greater than 0")? as usize;
    }
    args.finish()?;
    Ok((keys, Pop { end, count: Some(count) }))
}

fn lmpop(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (keys, pop) = parse_mpop(args)?;
    if !pop.take_from_first(cx, &keys)? {
        cx.reply.null_array();
    }
    Ok(())
}

fn blmpop(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result<Outcome> {
    let timeout = args.bytes()?;
    let (keys, pop) = parse_mpop(args)?;
    pop.take_or_wait(cx, &keys, timeout)
}
