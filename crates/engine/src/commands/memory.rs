//! MEMORY: the size of one key, and where the rest goes.

use ochre_protocol::{Deferred, Reply};

use super::prelude::*;

const REPORT: &[&str] =
    &["nondeterministic_output", "request_policy:all_shards", "response_policy:special"];
const DEFAULT_SAMPLES: usize = 5;
/// A key's share of its database's table, at the usual load.
const TABLE_BYTES_PER_KEY: usize = 11;
/// MEMORY DOCTOR passes over smaller amounts, at which ratios say nothing.
const NOTABLE_BYTES: usize = 32 << 20;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::container("memory").doc("4.0.0", "", "Reports on the use of memory."),
    Command::help("memory|help", "4.0.0"),
    Command::new("memory|usage", -3, flags![READONLY], usage)
        .keys(&[KeySpec::at(2, key_flags![RO])])
        .doc(
            "4.0.0",
            "key [SAMPLES count]",
            "Estimates the bytes that a key takes, from 5 elements by default or all for 0.",
        ),
    Command::new("memory|stats", 2, flags![], stats).tips(REPORT).doc(
        "4.0.0",
        "",
        "Breaks down the memory in use.",
    ),
    Command::new("memory|doctor", 2, flags![], doctor).tips(REPORT).doc(
        "4.0.0",
        "",
        "Points out unusual use of memory.",
    ),
    Command::new("memory|malloc-stats", 2, flags![], malloc_stats).tips(REPORT).doc(
        "4.0.0",
        "",
        "Says that the allocator has no report of its own.",
    ),
    Command::new("memory|purge", 2, flags![], purge)
        .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
        .doc("4.0.0", "", "Returns free pages to the operating system."),
];

fn usage(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, mut samples) = (args.key()?, DEFAULT_SAMPLES);
    while args.option("SAMPLES") {
        samples = args.int()?.try_into().map_err(|_| Error::Syntax)?;
    }
    args.finish()?;
    match cx.db.peek(key) {
        Some(entry) => cx.reply.integer(entry.heap_size(samples) + TABLE_BYTES_PER_KEY),
        None => cx.reply.null(),
    }
    Ok(())
}

fn stats(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let memory = cx.server.memory_use(cx.db);
    let keyspace = cx.db.keyspace();
    let tables = keyspace.databases().map(|index| (index, keyspace.table(index)));
    let tables: Vec<_> = tables.filter(|(_, table)| !table.is_empty()).collect();
    let keys: usize = tables.iter().map(|(_, table)| table.len()).sum();

    let mut map = CountedMap { start: cx.reply.defer(), reply: cx.reply, pairs: 0 };
    map.key("peak.allocated").integer(memory.peak);
    map.key("total.allocated").integer(memory.used);
    map.key("startup.allocated").integer(memory.startup);
    map.key("clients.normal").integer(memory.clients);
    map.key("aof.buffer").integer(cx.server.persistence.unwritten_log());
    for (index, table) in tables {
        let reply = map.key(&format!("db.{}", index.0));
        reply.map(2);
        reply.bulk("overhead.hashtable.main");
        reply.integer(table.overhead());
        // Deadlines are kept in the keys themselves.
        reply.bulk("overhead.hashtable.expires");
        reply.integer(0);
    }
    map.key("overhead.total").integer(memory.overhead());
    map.key("keys.count").integer(keys);
    map.key("keys.bytes-per-key").integer(memory.growth().checked_div(keys).unwrap_or(0));
    map.key("dataset.bytes").integer(memory.dataset());
    map.key("dataset.percentage").double(memory.dataset_percent());
    map.key("peak.percentage").double(memory.peak_percent());
    if let Some((ratio, bytes)) = memory.fragmentation() {
        map.key("fragmentation").double(ratio);
        map.key("fragmentation.bytes").integer(bytes);
    }
    map.reply.map_at(map.start, map.pairs);
    Ok(())
}

struct CountedMap<'a> {
    start: Deferred,
    reply: &'a mut Reply,
    pairs: usize,
}

impl CountedMap<'_> {
    /// Returns where to write the value.
    fn key(&mut self, name: &str) -> &mut Reply {
        self.pairs += 1;
        self.reply.bulk(name);
        self.reply
    }
}

fn doctor(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let memory = cx.server.memory_use(cx.db);
    let excesses = [
        (
            memory.peak - memory.used,
            "more was in use at the peak than now, and some of that may still be resident",
        ),
        (
            memory.resident.unwrap_or(0).saturating_sub(memory.used),
            "is resident but not in use; MEMORY PURGE may return some",
        ),
        (
            memory.clients,
            "is held by clients; CLIENT LIST shows by which, and maxmemory-clients sets a limit",
        ),
        (memory.buffered, "waits for a disk, a replica or a client that is not keeping up"),
    ];
    let notable =
        excesses.into_iter().filter(|(bytes, _)| *bytes > NOTABLE_BYTES.max(memory.used / 2));
    let findings: String =
        notable.map(|(bytes, finding)| format!("{} MB {finding}.\n", bytes >> 20)).collect();
    cx.reply.verbatim(
        b"txt",
        if findings.is_empty() { "The use of memory shows no problem.\n" } else { &findings },
    );
    Ok(())
}

fn malloc_stats(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.bulk("Stats not supported for the current allocator");
    Ok(())
}

fn purge(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    ochre_storage::memory::release_free_pages();
    cx.reply.ok();
    Ok(())
}
