//! The longest common subsequence of two strings.

mod alignment;

use ochre_protocol::Reply;
use ochre_storage::{Entry, Value};

use self::alignment::{Match, align};
use super::prelude::*;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "string", categories: categories![STRING], commands: COMMANDS }];

const COMMANDS: &[Command] = &[Command::new("lcs", -3, flags![READONLY], lcs)
    .keys(&[KeySpec::range(1, 1, 1, key_flags![RO | ACCESS])])
    .doc(
        "7.0.0",
        "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]",
        "Finds the longest common subsequence of two strings.",
    )];

#[derive(Default)]
struct Options {
    length_only: bool,
    positions: bool,
    shortest_match: usize,
    with_lengths: bool,
}

impl Options {
    fn parse(args: &mut Args<'_>) -> Result<Self> {
        let mut options = Self::default();
        while !args.at_end() {
            if args.keyword("LEN") {
                options.length_only = true;
            } else if args.keyword("IDX") {
                options.positions = true;
            } else if args.keyword("WITHMATCHLEN") {
                options.with_lengths = true;
            } else if args.option("MINMATCHLEN") {
                options.shortest_match = args.int()?.max(0) as usize;
            } else {
                return Err(Error::Syntax);
            }
        }
        if options.length_only && options.positions {
            return Err(Error::Message(
                "If you want both the length and indexes, please just use IDX.",
            ));
        }
        Ok(options)
    }
}

fn lcs(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let entries = cx.db.entries(&args.keys(2)?);
    let (left, right) = (text_of(entries[0])?, text_of(entries[1])?);
    let options = Options::parse(args)?;
    // Redis's bound, of four bytes for each pair of positions. Here it mainly bounds the time.
    if (left.len() + 1).saturating_mul(right.len() + 1) > cx.config.proto_max_bulk_len / 4 {
        return Err(Error::Message(
            "Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }
    let matches = align(left, right);
    let length: usize = matches.iter().map(|run| run.length).sum();
    if options.length_only {
        cx.reply.integer(length);
    } else if options.positions {
        cx.reply.map(2);
        cx.reply.bulk("matches");
        reply_matches(cx.reply, matches, &options);
        cx.reply.bulk("len");
        cx.reply.integer(length);
    } else {
        let runs: Vec<_> =
            matches.iter().rev().map(|run| &left[run.left..][..run.length]).collect();
        cx.reply.bulk(runs.concat());
    }
    Ok(())
}

fn text_of(entry: Option<&Entry>) -> Result<&[u8]> {
    match entry.map(Entry::value) {
        None => Ok(b""),
        Some(Value::String(string)) => Ok(string.bytes()),
        Some(_) => Err(Error::Message("The specified keys must contain string values")),
    }
}

fn reply_matches(reply: &mut Reply, mut matches: Vec<Match>, options: &Options) {
    matches.retain(|run| run.length >= options.shortest_match);
    reply.array(matches.len());
    for run in matches {
        reply.array(2 + usize::from(options.with_lengths));
        for start in [run.left, run.right] {
            reply.array(2);
            reply.integer(start);
            reply.integer(start + run.length - 1);
        }
        if options.with_lengths {
            reply.integer(run.length);
        }
    }
}
