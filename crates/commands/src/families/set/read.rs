//! Reading one set: by member, whole, a page at a time, or at random.

use ochre_storage::set::Set;
use ochre_storage::table::Cursor;

use super::draws::reply_draws;
use super::{ANY_ORDER, ANY_OUTPUT};
use crate::families::prelude::*;
use crate::families::scan::{ScanOptions, parse_cursor, reply_page};

const READ: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];
const MEASURE: &[KeySpec] = &[KeySpec::at(1, key_flags![RO])];

pub(super) const COMMANDS: &[Command] = &[
    Command::new("scard", 2, flags![READONLY | FAST], scard).keys(MEASURE).doc(
        "1.0.0",
        "key",
        "Counts a set's members.",
    ),
    Command::new("sismember", 3, flags![READONLY | FAST], sismember)
        .keys(MEASURE)
        .member_at(2)
        .doc("1.0.0", "key member", "Tells whether a set has a member."),
    Command::new("smismember", -3, flags![READONLY | FAST], smismember)
        .keys(READ)
        .member_at(2)
        .doc("6.2.0", "key member [member ...]", "Tells, for each member, whether a set has it."),
    Command::new("smembers", 2, flags![READONLY], smembers).keys(READ).tips(ANY_ORDER).doc(
        "1.0.0",
        "key",
        "Returns every member.",
    ),
    Command::new("sscan", -3, flags![READONLY], sscan).keys(READ).tips(ANY_OUTPUT).doc(
        "2.8.0",
        "key cursor [MATCH pattern] [COUNT count]",
        "Walks a set a page at a time.",
    ),
    Command::new("srandmember", -2, flags![READONLY], srandmember).keys(READ).tips(ANY_OUTPUT).doc(
        "1.0.0",
        "key [count]",
        "Picks members at random. With a negative count they may repeat.",
    ),
];

fn scard(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.get(args.key()?)?.map_or(0, Set::len));
    Ok(())
}

fn sismember(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, member) = (args.key()?, args.bytes()?);
    cx.reply.flag(cx.db.get::<Set>(key)?.is_some_and(|set| set.contains(member)));
    Ok(())
}

fn smismember(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let set = cx.db.get::<Set>(args.key()?)?;
    cx.reply.array(args.len());
    args.for_each(|member| cx.reply.flag(set.is_some_and(|set| set.contains(member))));
    Ok(())
}

fn smembers(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let set = cx.db.get(args.key()?)?;
    cx.reply.set(set.map_or(0, Set::len));
    set.into_iter().flat_map(Set::iter).for_each(|member| cx.reply.bulk(member));
    Ok(())
}

fn sscan(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, cursor) = (args.key()?, parse_cursor(args)?);
    let Some(set) = cx.db.get::<Set>(key)? else {
        reply_page(cx.reply, |_| (Cursor::START, 0));
        return Ok(());
    };
    let options = ScanOptions::parse(args, |_| Ok(false))?;
    reply_page(cx.reply, |page| {
        let mut len = 0;
        let next = set.scan(cursor, options.count, |member| {
            if options.matches(&member) {
                page.bulk(member);
                len += 1;
            }
        });
        (next, len)
    });
    Ok(())
}

fn srandmember(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let key = args.key()?;
    let signed = match args.len() {
        0 => {
            cx.reply.bulk_or_null(cx.db.get(key)?.and_then(Set::random));
            return Ok(());
        }
        1 => args.int_in(-i64::MAX..=i64::MAX)?,
        _ => return Err(Error::Syntax),
    };
    let count = signed.unsigned_abs() as usize;
    match cx.db.get::<Set>(key)? {
        None => cx.reply.array(0),
        Some(set) if signed < 0 => {
            cx.reply.array(count);
            reply_draws(cx.reply, set.draws(), count, |reply, member| reply.bulk(member))?;
        }
        Some(set) => cx.reply.bulks(set.sample(count)),
    }
    Ok(())
}
