//! SLOWLOG.

use ochre_commands::{Args, Flags, Result, categories, flags};

use super::{Command, Context, Family};

const FLAGS: Flags = flags![ADMIN | LOADING | STALE];
const DEFAULT_COUNT: i64 = 10;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::container("slowlog").doc("2.2.12", "", "Reads the record of slow commands."),
    Command::help("slowlog|help", "6.2.0"),
    Command::new("slowlog|get", -2, FLAGS, get)
        .tips(&["request_policy:all_nodes", "nondeterministic_output"])
        .doc("2.2.12", "[count]", "Returns the newest entries: 10 by default, or all for -1."),
    Command::new("slowlog|len", 2, FLAGS, len)
        .tips(&["request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"])
        .doc("2.2.12", "", "Counts the entries."),
    Command::new("slowlog|reset", 2, FLAGS, reset)
        .tips(&["request_policy:all_nodes", "response_policy:all_succeeded"])
        .doc("2.2.12", "", "Removes all entries."),
];

fn get(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let count = match args.len() {
        0 => DEFAULT_COUNT,
        1 => args.int_or(-1..=i64::MAX, "count should be greater than or equal to -1")?,
        _ => return Err(args.misused()),
    };
    let entries = cx.stats.slowlog.entries().take(count.try_into().unwrap_or(usize::MAX));
    cx.reply.array(entries.len());
    for (id, entry) in entries {
        cx.reply.array(6);
        cx.reply.integer(id);
        cx.reply.integer(entry.unix_seconds);
        cx.reply.integer(entry.micros);
        cx.reply.bulks(&entry.args);
        cx.reply.bulk(&entry.client_address);
        cx.reply.bulk(&entry.client_name);
    }
    Ok(())
}

fn len(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.stats.slowlog.entries().len());
    Ok(())
}

fn reset(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.stats.slowlog.clear();
    cx.reply.ok();
    Ok(())
}
