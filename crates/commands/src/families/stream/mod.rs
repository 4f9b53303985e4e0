//! The stream commands.

mod claim;
mod group;
mod id;
mod info;
mod pending;
mod range;
mod read;
mod trim;
mod visit;
mod write;

use super::prelude::*;
use crate::declaration::{Begin, Find};

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "stream", categories: categories![STREAM], commands: COMMANDS }];

const READS: &[KeySpec] = &[KeySpec::at(1, key_flags![RO | ACCESS])];
const UPDATES: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | UPDATE])];
const DELETES: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | DELETE])];
const SUBCOMMAND_READS: &[KeySpec] = &[KeySpec::at(2, key_flags![RO | ACCESS])];
const SUBCOMMAND_INSERTS: &[KeySpec] = &[KeySpec::at(2, key_flags![RW | INSERT])];
const SUBCOMMAND_DELETES: &[KeySpec] = &[KeySpec::at(2, key_flags![RW | DELETE])];
const NONDETERMINISTIC: &[&str] = &["nondeterministic_output"];

/// The first half of what follows the word STREAMS.
const fn after_streams(from: isize) -> KeySpec {
    KeySpec {
        begin: Begin::Keyword { word: "STREAMS", from },
        find: Find::Range { last: -1, step: 1, limit: 2 },
        flags: read::KEY_FLAGS,
    }
}

const COMMANDS: &[Command] = &[
    Command::new("xadd", -5, flags![WRITE | DENYOOM | FAST], write::xadd)
        .keys(UPDATES)
        .tips(NONDETERMINISTIC)
        .doc(
            "5.0.0",
            "key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id field value [field value ...]",
            "Appends an entry to a stream, and may trim it.",
        ),
    Command::new("xtrim", -4, flags![WRITE], write::xtrim).keys(DELETES).tips(NONDETERMINISTIC).doc(
        "5.0.0",
        "key MAXLEN|MINID [=|~] threshold [LIMIT count]",
        "Removes a stream's oldest entries.",
    ),
    Command::new("xdel", -3, flags![WRITE | FAST], write::xdel).keys(DELETES).doc(
        "5.0.0",
        "key id [id ...]",
        "Removes entries by id.",
    ),
    Command::new("xsetid", -3, flags![WRITE | DENYOOM | FAST], write::xsetid).keys(UPDATES).doc(
        "5.0.0",
        "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]",
        "Sets a stream's last id and counters.",
    ),
    Command::new("xlen", 2, flags![READONLY | FAST], range::xlen)
        .keys(&[KeySpec::at(1, key_flags![RO])])
        .doc("5.0.0", "key", "Counts a stream's entries."),
    Command::new("xrange", -4, flags![READONLY], range::xrange).keys(READS).doc(
        "5.0.0",
        "key start end [COUNT count]",
        "Gives the entries between two ids, oldest first.",
    ),
    Command::new("xrevrange", -4, flags![READONLY], range::xrevrange).keys(READS).doc(
        "5.0.0",
        "key end start [COUNT count]",
        "Gives the entries between two ids, newest first.",
    ),
    Command::blocking("xread", -4, flags![READONLY], read::xread)
        .keys(&[after_streams(1)])
        .find_keys_with(read::find_keys)
        .doc(
            "5.0.0",
            "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]",
            "Gives the entries after an id in each stream, and may wait for some.",
        ),
    Command::blocking("xreadgroup", -7, flags![WRITE], read::xreadgroup)
        .keys(&[after_streams(4)])
        .find_keys_with(read::find_keys)
        .doc(
            "5.0.0",
            "GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] STREAMS key [key ...] id [id ...]",
            "Delivers new or pending entries to a consumer, and may wait for new ones.",
        ),
    Command::new("xack", -4, flags![WRITE | FAST], pending::xack).keys(UPDATES).doc(
        "5.0.0",
        "key group id [id ...]",
        "Takes entries off a group's pending list.",
    ),
    Command::new("xpending", -3, flags![READONLY], pending::xpending)
        .keys(READS)
        .tips(NONDETERMINISTIC)
        .doc(
            "5.0.0",
            "key group [[IDLE min-idle-time] start end count [consumer]]",
            "Sums up or lists a group's pending entries.",
        ),
    Command::new("xclaim", -6, flags![WRITE | FAST], claim::xclaim)
        .keys(UPDATES)
        .tips(NONDETERMINISTIC)
        .doc(
            "5.0.0",
            "key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]",
            "Hands the named pending entries to a consumer.",
        ),
    Command::new("xautoclaim", -6, flags![WRITE | FAST], claim::xautoclaim)
        .keys(DELETES)
        .tips(NONDETERMINISTIC)
        .doc(
            "6.2.0",
            "key group consumer min-idle-time start [COUNT count] [JUSTID]",
            "Scans for idle pending entries, and hands them to a consumer.",
        ),
    Command::container("xgroup").doc("5.0.0", "", "Manages consumer groups."),
    Command::help("xgroup|help", "5.0.0"),
    Command::new("xgroup|create", -5, flags![WRITE | DENYOOM], group::create)
        .keys(SUBCOMMAND_INSERTS)
        .doc(
            "5.0.0",
            "key group id|$ [MKSTREAM] [ENTRIESREAD entries-read]",
            "Adds a group that reads on from an id.",
        ),
    Command::new("xgroup|setid", -5, flags![WRITE], group::set_id)
        .keys(&[KeySpec::at(2, key_flags![RW | UPDATE])])
        .doc(
            "5.0.0",
            "key group id|$ [ENTRIESREAD entries-read]",
            "Moves a group to another place in its stream.",
        ),
    Command::new("xgroup|destroy", 4, flags![WRITE], group::destroy).keys(SUBCOMMAND_DELETES).doc(
        "5.0.0",
        "key group",
        "Removes a group, with its consumers and pending entries.",
    ),
    Command::new("xgroup|createconsumer", 5, flags![WRITE | DENYOOM], group::create_consumer)
        .keys(SUBCOMMAND_INSERTS)
        .doc("6.2.0", "key group consumer", "Adds a consumer to a group."),
    Command::new("xgroup|delconsumer", 5, flags![WRITE], group::delete_consumer)
        .keys(SUBCOMMAND_DELETES)
        .doc("5.0.0", "key group consumer", "Removes a consumer, with its pending entries."),
    Command::container("xinfo").doc("5.0.0", "", "Inspects streams."),
    Command::help("xinfo|help", "5.0.0"),
    Command::new("xinfo|stream", -3, flags![READONLY], info::stream).keys(SUBCOMMAND_READS).doc(
        "5.0.0",
        "key [FULL [COUNT count]]",
        "Describes a stream.",
    ),
    Command::new("xinfo|groups", 3, flags![READONLY], info::groups).keys(SUBCOMMAND_READS).doc(
        "5.0.0",
        "key",
        "Describes a stream's groups.",
    ),
    Command::new("xinfo|consumers", 4, flags![READONLY], info::consumers)
        .keys(SUBCOMMAND_READS)
        .tips(NONDETERMINISTIC)
        .doc("5.0.0", "key group", "Describes a group's consumers."),
];
