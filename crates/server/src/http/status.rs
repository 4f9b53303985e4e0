//! The JSON that the status page polls. Only that page reads it, so its shape may change.

use std::fmt::Write;

use ochre_engine::inquiry::{Figures, Group, Readiness};
use ochre_engine::{Histogram, SlowCommand};
use serde_json::{Value, json};

use super::info::Info;

pub(super) fn word_for(readiness: &Readiness) -> &'static str {
    match readiness {
        Readiness::Ready => "ready",
        Readiness::Loading => "loading",
        Readiness::Syncing => "syncing",
        Readiness::Halted(_) => "halted",
        Readiness::Busy => "busy",
        Readiness::CannotPersist => "misconf",
        Readiness::Stopping => "stopping",
        Readiness::Paused => "paused",
        Readiness::Full => "full",
        Readiness::NotPrimary => "readonly",
        Readiness::ClusterDown => "clusterdown",
        Readiness::TooFewReplicas => "noreplicas",
        Readiness::OutOfMemory => "oom",
    }
}

pub(super) fn render(figures: &Figures) -> String {
    let info = Info::parse(&figures.info);
    let keyed = |(key, row): (&str, Info<'_>)| (key.to_owned(), object(&row));
    let slowlog = figures.slowlog.as_ref().map(|log| {
        let newest = Value::from_iter(log.newest.iter().map(slow_command));
        json!({ "length": log.len, "newest": newest })
    });
    let without_quorum = figures.quorums.iter().filter(|(_, verdict)| verdict.is_err());
    let status = json!({
        "readiness": word_for(&figures.readiness),
        "writability": word_for(&figures.writability),
        "uptime": figures.uptime.as_secs_f64(),
        "info": object(&info),
        "commands": Value::from_iter(info.rows("cmdstat_").map(keyed)),
        "databases": Value::from_iter(info.numbered("db").map(keyed)),
        "replicas": Value::from_iter(info.numbered("slave").map(|(_, row)| object(&row))),
        "busySeconds": figures.executor.busy.as_secs_f64(),
        "queueDepths": histogram(&figures.executor.queue_depths),
        "runTimes": figures.run_times.as_ref().map(histogram),
        "snapshot": figures.snapshot,
        "slowlog": slowlog,
        "groups": figures.groups.as_ref().map(|groups| Value::from_iter(groups.iter().map(group))),
        "withoutQuorum": Value::from_iter(without_quorum.map(|(name, _)| name.as_str())),
        "isClusterUp": figures.is_cluster_up,
        "clusterInfo": figures.cluster_info.as_deref().map(|text| object(&Info::parse(text))),
        "clusterNodes": figures.cluster_nodes,
    });
    status.to_string()
}

fn object(info: &Info<'_>) -> Value {
    info.iter().collect()
}

fn histogram(Histogram { buckets, count, sum }: &Histogram) -> Value {
    json!({ "buckets": buckets, "count": count, "sum": sum })
}

fn slow_command((id, command): &(u64, SlowCommand)) -> Value {
    json!({
        "id": id,
        "time": command.unix_seconds,
        "micros": command.micros,
        "words": Value::from_iter(command.args.iter().map(|arg| printable(arg))),
        "address": command.client_address,
        "name": printable(&command.client_name),
    })
}

fn group(group: &Group) -> Value {
    let fields = |fields| object(&Info::of_fields(fields));
    json!({
        "primary": fields(&group.primary),
        "replicas": Value::from_iter(group.replicas.iter().map(fields)),
        "sentinels": Value::from_iter(group.sentinels.iter().map(fields)),
    })
}

/// Text stays as it is, but for what could hide or reorder its neighbours. Other bytes are `\xNN`.
fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '"' | '\'' => text.push(character),
                _ => text.extend(character.escape_debug()),
            }
        }
        _ = write!(text, "{}", chunk.invalid().escape_ascii());
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_become_visible_text() {
        assert_eq!(printable("é\"<b>\n\u{202e}".as_bytes()), r#"é"<b>\n\u{202e}"#);
        assert_eq!(printable(b"a\xff\\"), r"a\xff\\");
    }
}
