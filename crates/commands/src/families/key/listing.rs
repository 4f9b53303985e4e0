//! Finding keys without knowing their names.

use ochre_dataset::{Dataset, partition};
use ochre_protocol::Slot;
use ochre_storage::table::Cursor;
use ochre_storage::{Entry, Kind};

use crate::families::prelude::*;
use crate::families::scan::{ScanOptions, parse_cursor, reply_page};
use crate::glob;

pub(super) const COMMANDS: &[Command] = &[
    Command::new("keys", 2, flags![READONLY | AWAITS_LOST_SLOTS], keys)
        .categories(categories![DANGEROUS])
        .tips(&["request_policy:all_shards", "nondeterministic_output_order"])
        .doc("1.0.0", "pattern", "Returns every key that matches a pattern."),
    Command::new("scan", -2, flags![READONLY | AWAITS_LOST_SLOTS], scan)
        .tips(&["nondeterministic_output", "request_policy:special", "response_policy:special"])
        .doc(
            "2.8.0",
            "cursor [MATCH pattern] [COUNT count] [TYPE type]",
            "Returns some keys, and a cursor from which to go on.",
        ),
    Command::new("randomkey", 1, flags![READONLY | AWAITS_LOST_SLOTS], randomkey)
        .tips(&["request_policy:all_shards", "response_policy:special", "nondeterministic_output"])
        .doc("1.0.0", "", "Returns a key chosen at random."),
];

/// After drawing this many expired keys, RANDOMKEY settles for the first live one.
const MAX_DRAWS: usize = 100;

/// Lets go of an expired key that a command came across. It was not asked for, so it is no miss.
fn discard_expired(db: &mut Dataset, key: &[u8]) {
    db.view.count = false;
    db.inspect(Key::new(key));
}

/// In a cluster, the one slot in which a pattern can match, if it starts with a hash tag.
fn slot_of_pattern(cx: &Context<'_>, pattern: &[u8]) -> Option<Slot> {
    let literal = pattern.split(|byte| b"*?[\\".contains(byte)).next();
    Slot::of_prefix(literal.filter(|_| cx.config.cluster_enabled)?)
}

fn keys(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (pattern, header, mut count) = (args.bytes()?, cx.reply.defer(), 0);
    let slot = slot_of_pattern(cx, pattern);
    let list = |entry: &Entry| {
        if cx.db.is_live(entry) && glob::matches(pattern, entry.key()) {
            cx.reply.bulk(entry.key());
            count += 1;
        }
    };
    match slot {
        Some(slot) => cx.db.in_slot(slot).for_each(list),
        None => cx.db.table().iter().for_each(list),
    }
    cx.reply.array_at(header, count);
    Ok(())
}

fn parse_kind(name: &[u8]) -> Result<Kind> {
    let kind = Kind::all().find(|kind| name.eq_ignore_ascii_case(kind.name().as_bytes()));
    kind.ok_or_else(|| Error::quoting("unknown type name '", name, "'"))
}

fn scan(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (cursor, mut kind) = (parse_cursor(args)?, None);
    let options = ScanOptions::parse(args, |args| {
        if args.keyword("NOVALUES") {
            return Err(Error::Message("NOVALUES option can only be used in HSCAN"));
        }
        let found = args.option("TYPE");
        if found {
            kind = Some(parse_kind(args.bytes()?)?);
        }
        Ok(found)
    })?;
    let only = options.pattern.and_then(|pattern| slot_of_pattern(cx, pattern)).map(partition);
    let cursor = only.map_or(cursor, |only| Cursor(cursor.0.max(Cursor::start_of(only).0)));
    let mut expired = Vec::new();
    reply_page(cx.reply, |page| {
        let mut count = 0;
        let next = cx.db.table().scan(cursor, options.count, |entry| {
            if kind.is_some_and(|kind| kind != entry.value().kind())
                || !options.matches(entry.key())
            {
                return;
            }
            if cx.db.is_live(entry) {
                page.bulk(entry.key());
                count += 1;
            } else {
                expired.push(entry.key().to_vec());
            }
        });
        let has_ended = only.is_some_and(|only| next.partition() != only);
        (if has_ended { Cursor::START } else { next }, count)
    });
    expired.iter().for_each(|key| discard_expired(cx.db, key));
    Ok(())
}

fn randomkey(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    for _ in 0..MAX_DRAWS {
        let Some(slot) = cx.db.table().random() else { break };
        let entry = cx.db.table().at(slot);
        if cx.db.is_live(entry) {
            cx.reply.bulk(entry.key());
            return Ok(());
        }
        let key = entry.key().to_vec();
        discard_expired(cx.db, &key);
    }
    let live = cx.db.table().iter().find(|entry| cx.db.is_live(entry));
    cx.reply.bulk_or_null(live.map(|entry| entry.key()));
    Ok(())
}
