//! `/metrics`. A figure that redis_exporter has keeps that name and those labels, so that existing
//! dashboards and alerts work. The others start with `ochre_`.

mod exposition;
mod names;
mod topology;

use ochre_engine::inquiry::{Figures, Readiness};

use self::exposition::Exposition;
use super::info::Info;

pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

const MICROS: f64 = 1e6;
const NANOS: f64 = 1e9;

pub(super) fn render(figures: &Figures) -> String {
    let (mut out, info) = (Exposition::default(), Info::parse(&figures.info));
    fields(&mut out, &info);
    identity(&mut out, &info, figures);
    certificates(&mut out, &info);
    keyspace(&mut out, &info);
    commands(&mut out, &info);
    latencies(&mut out, &info, figures);
    work(&mut out, &info, figures);
    topology::replication(&mut out, &info);
    topology::sentinel(&mut out, &info, figures);
    topology::cluster(&mut out, figures);
    for part in &figures.optional_parts {
        let help = "Whether metrics are left out for want of a right or a setting.";
        let labels = [("part", part.name), ("needs", part.needs)];
        out.add("ochre_metrics_withheld", help, &labels, f64::from(part.is_withheld));
    }
    out.finish()
}

fn fields(out: &mut Exposition, info: &Info<'_>) {
    let help = |field| format!("{field} in INFO.");
    for field in names::PREFIXED {
        out.add(&format!("redis_{field}"), &help(field), &[], info.number(field));
    }
    for (field, name) in names::RENAMED {
        out.add(name, &help(field), &[], info.number(field));
    }
    for (field, name) in names::UNTYPED {
        out.add_as("untyped", name, &help(field), &[], info.number(field));
    }
}

fn identity(out: &mut Exposition, info: &Info<'_>, figures: &Figures) {
    let labels = [
        "role",
        "redis_version",
        "redis_mode",
        "os",
        "maxmemory_policy",
        "tcp_port",
        "run_id",
        "process_id",
    ];
    let labels = labels.map(|name| (name, info.text(name)));
    out.add("redis_instance_info", "What the server is, in labels.", &labels, 1.0);
    let version = [("version", info.text("ochre_version"))];
    out.add("ochre_build_info", "Ochre's version, in a label.", &version, 1.0);
    out.add("redis_up", "Always 1. A server that is down has up at 0 instead.", &[], 1.0);
    let is_ready = f64::from(figures.readiness == Readiness::Ready);
    out.add("ochre_ready", "Whether /ready says so.", &[], is_ready);
    let is_writable = f64::from(figures.writability == Readiness::Ready);
    out.add("ochre_writable", "Whether /writable says so.", &[], is_writable);
    let now = info.number("server_time_usec").map(|micros| micros / MICROS);
    let started = now.map(|now| (now - figures.uptime.as_secs_f64()).floor());
    out.add("redis_start_time_seconds", "When the server started, in Unix time.", &[], started);
    for (name, value) in &figures.settings {
        out.add(&format!("redis_config_{name}"), "The setting of that name.", &[], *value as f64);
    }
}

fn certificates(out: &mut Exposition, info: &Info<'_>) {
    let help = "Time left to the first certificate of that kind to expire, or 0 once it has.";
    for kind in ["server", "client", "ca"] {
        let exists = info.text(&format!("tls_{kind}_cert_serial")) != "none";
        let left = info.number(&format!("tls_{kind}_cert_expires_in_seconds")).filter(|_| exists);
        out.add("ochre_tls_certificate_expires_in_seconds", help, &[("kind", kind)], left);
    }
}

fn keyspace(out: &mut Exposition, info: &Info<'_>) {
    // An empty server has a count too, or a sum over databases would have no value.
    let is_data_node = info.text("redis_mode") != "sentinel";
    let empty = is_data_node.then(|| ("0", Info::parse("keys:0\nexpires:0")));
    for (number, row) in info.numbered("db").chain(empty) {
        let db = [("db", &*format!("db{number}"))];
        out.add("redis_db_keys", "Keys in a database.", &db, row.number("keys"));
        out.add("redis_db_keys_expiring", "Keys with an expiry time.", &db, row.number("expires"));
        let ttl = row.number("avg_ttl").map(|millis| millis / 1e3);
        out.add("redis_db_avg_ttl_seconds", "The mean time left to keys that expire.", &db, ttl);
    }
}

fn commands(out: &mut Exposition, info: &Info<'_>) {
    let counters = [
        ("redis_commands_total", "Calls of a command.", "calls", 1.0),
        ("redis_commands_duration_seconds_total", "Time spent in a command.", "usec", MICROS),
        (
            "redis_commands_rejected_calls_total",
            "Calls refused before they ran.",
            "rejected_calls",
            1.0,
        ),
        ("redis_commands_failed_calls_total", "Calls that ran and failed.", "failed_calls", 1.0),
    ];
    for (command, row) in info.rows("cmdstat_") {
        for (name, help, field, scale) in counters {
            out.add(name, help, &[("cmd", command)], row.number(field).map(|it| it / scale));
        }
    }
    for (code, row) in info.rows("errorstat_") {
        let help = "Error replies, by their first word.";
        out.add("redis_errors_total", help, &[("err", code)], row.number("count"));
    }
}

fn latencies(out: &mut Exposition, info: &Info<'_>, figures: &Figures) {
    const SUMMARY: &str = "redis_latency_percentiles_usec";
    if let Some(all) = &figures.run_times {
        let help = "Run times of all commands.";
        out.histogram("ochre_command_duration_seconds", help, &[], all, NANOS);
    }
    for (command, times) in &figures.run_times_by_command {
        let (cmd, help) = (("cmd", *command), "Run times of a command, in microseconds.");
        out.histogram("redis_commands_latencies_usec", help, &[cmd], times, 1.0);
        out.declare("summary", SUMMARY, "Percentiles of a command's run times since the start.");
        let row = info.rows("latency_percentiles_usec_").find(|(name, _)| name == command);
        for (name, micros) in row.iter().flat_map(|(_, row)| row.iter()) {
            let labels = [cmd, ("quantile", name.trim_start_matches('p'))];
            out.sample(SUMMARY, "", &labels, micros.parse().unwrap_or(f64::NAN));
        }
        out.sample(SUMMARY, "_sum", &[cmd], times.sum as f64);
        out.sample(SUMMARY, "_count", &[cmd], times.count as f64);
    }
    for spike in &figures.spikes {
        let (event, seconds) = ([("event_name", &*spike.event)], spike.millis as f64 / 1e3);
        let help = "When the latency monitor last saw an event, in Unix time.";
        out.add("redis_latency_spike_last", help, &event, spike.unix_seconds as f64);
        out.add("redis_latency_spike_duration_seconds", "How long that took.", &event, seconds);
    }
    if let Some(log) = &figures.slowlog {
        let (id, micros) = log.newest.first().map_or((0, 0), |(id, entry)| (*id, entry.micros));
        out.add("redis_slowlog_length", "Entries in the slow log.", &[], log.len as f64);
        out.add("redis_slowlog_last_id", "The id of the slow log's newest entry.", &[], id as f64);
        let (help, seconds) = ("The run time of that entry.", micros as f64 / MICROS);
        out.add("redis_last_slow_execution_duration_seconds", help, &[], seconds);
    }
}

fn work(out: &mut Exposition, info: &Info<'_>, figures: &Figures) {
    let (executor, help) =
        (&figures.executor, "Time in which the executor was not waiting for work.");
    out.add("ochre_executor_busy_seconds_total", help, &[], executor.busy.as_secs_f64());
    let help = "Batches and other events that waited at the start of each of the executor's turns.";
    out.histogram("ochre_executor_queue_depth", help, &[], &executor.queue_depths, 1.0);
    let seconds = info.number("expire_cycle_cpu_milliseconds").map(|millis| millis / 1e3);
    out.add("ochre_expiry_seconds_total", "Time spent on removing expired keys.", &[], seconds);

    let Some(percent) = info.number("current_fork_perc") else { return };
    let help = "The share of its keys that the running snapshot has written.";
    out.add("ochre_snapshot_progress_ratio", help, &[], percent / 100.0);
    for purpose in ochre_engine::SNAPSHOT_PURPOSES {
        let (help, runs) = ("Whether a snapshot is running.", figures.snapshot == Some(purpose));
        out.add("ochre_snapshot_in_progress", help, &[("purpose", purpose)], f64::from(runs));
    }
}
