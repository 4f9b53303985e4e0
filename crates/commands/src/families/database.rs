//! The numbered databases, each as a whole.

use std::ops::RangeInclusive;

use ochre_dataset::Free;
use ochre_storage::DbIndex;

use super::prelude::*;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![KEYSPACE], commands: COMMANDS }];

const COMMANDS: &[Command] =
    &[
        Command::new("swapdb", 3, flags![WRITE | FAST], swapdb)
            .categories(categories![DANGEROUS])
            .doc("4.0.0", "index1 index2", "Exchanges the contents of two databases."),
        Command::new("flushdb", -1, flags![WRITE], flushdb)
            .categories(categories![DANGEROUS])
            .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
            .doc("1.0.0", "[ASYNC|SYNC]", "Deletes every key in the selected database."),
    ];

/// A number outside this range gets another error than one that merely names no database.
const NUMBERS: RangeInclusive<i64> = i32::MIN as i64..=i32::MAX as i64;

fn numbered(cx: &Context<'_>, number: i64) -> Result<DbIndex> {
    cx.db.index(number).ok_or(Error::Message("DB index is out of range"))
}

/// In a cluster, any number but 0 is refused in the name of `action`.
pub fn parse_database(cx: &Context<'_>, args: &mut Args<'_>, action: &str) -> Result<DbIndex> {
    let number = args.int_in(NUMBERS)?;
    if number != 0 {
        refuse_in_cluster(cx, action)?;
    }
    numbered(cx, number)
}

/// A cluster has only database 0.
pub(super) fn refuse_in_cluster(cx: &Context<'_>, action: &str) -> Result {
    match cx.config.cluster_enabled {
        true => Err(Error::message(format!("{action} is not allowed in cluster mode"))),
        false => Ok(()),
    }
}

fn swapdb(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    refuse_in_cluster(cx, "SWAPDB")?;
    let first = args.int_or(NUMBERS, "invalid first DB index")?;
    let second = args.int_or(NUMBERS, "invalid second DB index")?;
    cx.db.swap(numbered(cx, first)?, numbered(cx, second)?);
    cx.reply.ok();
    Ok(())
}

fn parse_flush_mode(cx: &Context<'_>, args: &mut Args<'_>) -> Result<Free> {
    let mode = args.choice(&[("SYNC", Free::Now), ("ASYNC", Free::InBackground)]);
    args.finish()?;
    Ok(mode.unwrap_or(Free::lazily_if(cx.config.lazyfree_lazy_user_flush)))
}

fn flushdb(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.db.flush(cx.db.view.db, parse_flush_mode(cx, args)?);
    cx.reply.ok();
    Ok(())
}

/// FLUSHALL, but for what it means to the server's files.
pub fn flush_all(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let free = parse_flush_mode(cx, args)?;
    for db in cx.db.keyspace().databases() {
        // One database is flushed even if all are empty, so that the command reaches the log.
        if db == cx.db.view.db || !cx.db.keyspace().table(db).is_empty() {
            cx.db.flush(db, free);
        }
    }
    cx.reply.ok();
    Ok(())
}
