//! LATENCY: the latency monitor's events, and each command's histogram.

use std::collections::BTreeSet;

use ochre_commands::{Args, Error, Flags, Result, categories, flags};

use super::{Command, Context, Family};
use crate::Series;

const FLAGS: Flags = flags![ADMIN | NOSCRIPT | LOADING | STALE];
const REPORT: &[&str] =
    &["nondeterministic_output", "request_policy:all_nodes", "response_policy:special"];
const GRAPH_WIDTH: u64 = 60;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::container("latency").doc("2.8.13", "", "Reports on what has held up the server."),
    Command::help("latency|help", "2.8.13"),
    Command::new("latency|latest", 2, FLAGS, latest).tips(REPORT).doc(
        "2.8.13",
        "",
        "Returns each event's latest and worst delay.",
    ),
    Command::new("latency|history", 3, FLAGS, history).tips(REPORT).doc(
        "2.8.13",
        "event",
        "Returns an event's recent delays.",
    ),
    Command::new("latency|graph", 3, FLAGS, graph).tips(REPORT).doc(
        "2.8.13",
        "event",
        "Draws an event's recent delays as text.",
    ),
    Command::new("latency|doctor", 2, FLAGS, doctor).tips(REPORT).doc(
        "2.8.13",
        "",
        "Sums up the events, with advice.",
    ),
    Command::new("latency|histogram", -2, FLAGS, histogram).tips(REPORT).doc(
        "7.0.0",
        "[command [command ...]]",
        "Returns the spread of commands' run times.",
    ),
    Command::new("latency|reset", -2, FLAGS, reset)
        .tips(&["request_policy:all_nodes", "response_policy:agg_sum"])
        .doc("2.8.13", "[event [event ...]]", "Forgets some events, or all."),
];

fn latest(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let events = cx.stats.latency.iter();
    cx.reply.array(events.len());
    for (event, series) in events {
        let last = series.samples[series.samples.len() - 1];
        cx.reply.array(4);
        cx.reply.bulk(event);
        [last.unix_seconds, last.millis, series.worst_millis]
            .into_iter()
            .for_each(|n| cx.reply.integer(n));
    }
    Ok(())
}

fn history(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let samples =
        cx.stats.latency.get(args.bytes()?).map(|series| series.samples.iter()).unwrap_or_default();
    cx.reply.array(samples.len());
    for sample in samples {
        cx.reply.array(2);
        cx.reply.integer(sample.unix_seconds);
        cx.reply.integer(sample.millis);
    }
    Ok(())
}

fn graph(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let event = args.bytes()?;
    let series = cx.stats.latency.get(event);
    let Series { samples, worst_millis } =
        series.ok_or_else(|| Error::quoting("No samples available for event '", event, "'"))?;
    let (low, high) = samples
        .iter()
        .fold((u64::MAX, 1), |(low, high), s| (s.millis.min(low), s.millis.max(high)));
    let event = event.escape_ascii();
    let mut text =
        format!("{event} - high {high} ms, low {low} ms (all time high {worst_millis} ms)\n");
    for sample in samples {
        let age = cx.clock.since_epoch().as_secs().saturating_sub(sample.unix_seconds);
        let bar = "#".repeat((sample.millis * GRAPH_WIDTH).div_ceil(high) as usize);
        text += &format!("{age:>7} s ago {:>7} ms {bar}\n", sample.millis);
    }
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

fn doctor(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let findings = cx.stats.latency.iter().map(|(event, Series { samples, worst_millis })| {
        let (count, total) = (samples.len() as u64, samples.iter().map(|sample| sample.millis).sum::<u64>());
        let (mean, advice, event) = (total / count, advice_for(event), event.escape_ascii());
        format!("{event}: {count} recent spikes, {mean} ms on average; the worst ever took {worst_millis} ms.{advice}\n")
    });
    let text = match (findings.collect::<String>(), cx.config.latency_monitor_threshold) {
        (findings, _) if !findings.is_empty() => findings,
        (_, 0) => "The latency monitor is off. Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n".to_owned(),
        (_, threshold) => format!("Nothing has held up the server for {threshold} ms or more.\n"),
    };
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

fn advice_for(event: &[u8]) -> &'static str {
    match event {
        b"command" => " SLOWLOG GET shows which commands were slow.",
        b"fast-command" => {
            " Such commands do little work, so the machine may be short of CPU or swapping."
        }
        b"expire-cycle" => " With lazyfree-lazy-expire, large values are freed in the background.",
        b"eviction-cycle" => {
            " With lazyfree-lazy-eviction, large values are freed in the background."
        }
        _ => "",
    }
}

fn histogram(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (table, stats) = (cx.commands, &cx.stats);
    let all = args.peek().is_none();
    let named: BTreeSet<_> =
        args.filter_map(|name| table.declared(name)).map(|command| command.id).collect();
    let shown = table.all().filter(|command| {
        let is_named =
            named.contains(&command.id) || command.parent.is_some_and(|id| named.contains(&id));
        (all || is_named) && stats.calls(command.id).tracked() > 0
    });
    cx.reply.map(shown.clone().count());
    for command in shown {
        let calls = stats.calls(command.id);
        cx.reply.bulk(command.name);
        cx.reply.map(2);
        cx.reply.bulk("calls");
        cx.reply.integer(calls.tracked());
        cx.reply.bulk("histogram_usec");
        let counts = calls.cumulative_counts();
        cx.reply.map(counts.len());
        for (micros, count) in counts {
            cx.reply.integer(micros);
            cx.reply.integer(count);
        }
    }
    Ok(())
}

fn reset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let is_named = |event: &[u8]| {
        args.peek().is_none() || args.clone().any(|name| name.eq_ignore_ascii_case(event))
    };
    cx.reply.integer(cx.stats.latency.reset(is_named));
    Ok(())
}
