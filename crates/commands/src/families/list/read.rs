//! Reading a list by index or by value.

use ochre_storage::list::{End, List};

use super::{parse_signed_count, resolve_index, resolve_range, zero_is_all};
use crate::families::prelude::*;

const READ: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];

pub(super) const COMMANDS: &[Command] = &[
    Command::new("llen", 2, flags![READONLY | FAST], llen)
        .keys(&[KeySpec::at(1, key_flags![RO])])
        .doc("1.0.0", "key", "Counts a list's elements."),
    Command::new("lindex", 3, flags![READONLY], lindex).keys(READ).doc(
        "1.0.0",
        "key index",
        "Returns the element at an index.",
    ),
    Command::new("lrange", 4, flags![READONLY], lrange).keys(READ).doc(
        "1.0.0",
        "key start stop",
        "Returns the elements from one index to another.",
    ),
    Command::new("lpos", -3, flags![READONLY], lpos).keys(READ).doc(
        "6.0.6",
        "key element [RANK rank] [COUNT num-matches] [MAXLEN len]",
        "Finds where an element occurs in a list.",
    ),
];

fn llen(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.get(args.key()?)?.map_or(0, List::len));
    Ok(())
}

fn lindex(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let element = match cx.db.get::<List>(args.key()?)? {
        Some(list) => resolve_index(args.int()?, list.len()).and_then(|index| list.get(index)),
        None => None,
    };
    cx.reply.bulk_or_null(element);
    Ok(())
}

fn lrange(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, start, stop) = (args.key()?, args.int()?, args.int()?);
    let Some(list) = cx.db.get::<List>(key)? else {
        cx.reply.array(0);
        return Ok(());
    };
    let range = resolve_range(start, stop, list.len());
    cx.reply.array(range.len());
    list.range(range).for_each(|element| cx.reply.bulk(element));
    Ok(())
}

/// The options of LPOS.
struct Search {
    from: End,
    /// Matches to pass over.
    skip: usize,
    /// Matches to report, in an array. Without it, the reply is one index or null.
    count: Option<usize>,
    /// Elements to look at.
    within: usize,
}

impl Search {
    const ZERO_RANK: Error = Error::Message(
        "RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
         or use negative to start from the end of the list",
    );

    fn parse(args: &mut Args<'_>) -> Result<Self> {
        let mut search = Self { from: End::Front, skip: 0, count: None, within: usize::MAX };
        let limit = |args: &mut Args<'_>, message| {
            args.int_or(0..=i64::MAX, message).map(|limit| zero_is_all(limit as usize))
        };
        while !args.at_end() {
            if args.option("RANK") {
                let (from, rank) = parse_signed_count(args)?;
                search.from = from;
                search.skip = rank.checked_sub(1).ok_or(Self::ZERO_RANK)?;
            } else if args.option("COUNT") {
                search.count = Some(limit(args, "COUNT can't be negative")?);
            } else if args.option("MAXLEN") {
                search.within = limit(args, "MAXLEN can't be negative")?;
            } else {
                return Err(Error::Syntax);
            }
        }
        Ok(search)
    }
}

fn lpos(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, wanted) = (args.key()?, args.bytes()?);
    let Search { from, skip, count, within } = Search::parse(args)?;
    let list = cx.db.get::<List>(key)?;
    let matches = list.into_iter().flat_map(|list| list.positions(wanted, from, within));
    let indices: Vec<usize> = matches.skip(skip).take(count.unwrap_or(1)).collect();
    if count.is_some() {
        cx.reply.array(indices.len());
    } else if indices.is_empty() {
        cx.reply.null();
    }
    indices.into_iter().for_each(|index| cx.reply.integer(index));
    Ok(())
}
