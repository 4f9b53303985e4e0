//! The commands on databases that reach beyond the dataset.

use ochre_commands::{flush_all, parse_database};

use super::prelude::*;

pub(super) const FAMILIES: &[Family] = &[
    Family { group: "connection", categories: categories![CONNECTION], commands: &[SELECT] },
    Family { group: "server", categories: categories![KEYSPACE], commands: &[DBSIZE, FLUSHALL] },
];

const SELECT: Command =
    Command::new("select", 2, flags![LOADING | STALE | FAST | LOGGABLE], select).doc(
        "1.0.0",
        "index",
        "Chooses the database that this connection uses.",
    );

const DBSIZE: Command = Command::new("dbsize", 1, flags![READONLY | FAST], dbsize)
    .tips(&["request_policy:all_shards", "response_policy:agg_sum"])
    .doc("1.0.0", "", "Returns the number of keys in the selected database.");

const FLUSHALL: Command = Command::new("flushall", -1, flags![WRITE], flushall)
    .categories(categories![DANGEROUS])
    .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
    .doc("1.0.0", "[ASYNC|SYNC]", "Deletes every key in every database.");

fn select(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let db = parse_database(&cx.for_data(), args, "SELECT")?;
    cx.select(db);
    cx.reply.ok();
    Ok(())
}

fn flushall(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    flush_all(&mut cx.for_data(), args)?;
    ochre_persistence::save::after_flushall(&mut crate::wiring::persistence::context(
        cx.db, cx.server,
    ));
    Ok(())
}

fn dbsize(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.table().len() - crate::wiring::cluster::lost_keys(cx.db, cx.server));
    Ok(())
}
