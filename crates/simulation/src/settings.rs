//! Seeded settings. Limits are small and timeouts short, so that a brief run meets them.

use ochre_config::{Config, Setting};

use crate::{chance, trace};

pub(crate) const FOLDER: &str = "/data";
pub(crate) const PORT: u16 = 6379;

/// Each setting with its choices.
type Choices<'a> = &'a [(&'a str, &'a [&'a str])];

const COMMON: Choices<'static> = &[("protected-mode", &["no"])];

const DATA_NODE: Choices<'static> = &[
    ("enable-debug-command", &["yes"]),
    ("shutdown-timeout", &["1"]),
    ("repl-ping-replica-period", &["1"]),
    ("repl-timeout", &["3", "60"]),
    ("appendonly", &["yes", "yes", "yes", "yes", "no"]),
    ("appendfsync", &["always", "always", "everysec", "no"]),
    ("aof-use-rdb-preamble", &["yes", "no"]),
    ("auto-aof-rewrite-min-size", &["16kb", "64mb"]),
    ("save", &["3 1", "3600 1"]),
    ("repl-backlog-size", &["16kb", "1mb"]),
    ("repl-history-size", &["0", "32kb", "1mb"]),
    ("repl-diskless-sync", &["yes", "no"]),
    ("repl-diskless-sync-delay", &["0", "0", "1"]),
    ("repl-diskless-load", &["swapdb", "disabled", "on-empty-db", "flush-before-load"]),
    ("client-output-buffer-limit", &["replica 64kb 0 0", "replica 256mb 0 0"]),
];

const CLUSTER_NODE: Choices<'static> = &[
    ("cluster-enabled", &["yes"]),
    ("cluster-port", &["16379"]),
    ("cluster-node-timeout", &["1000"]),
    ("cluster-allow-reads-when-down", &["yes"]),
    ("cluster-require-full-coverage", &["yes", "no"]),
    ("cluster-replica-validity-factor", &["0", "10"]),
];

pub(crate) fn data_node(name: &str) -> Config {
    choose(name, &[COMMON, DATA_NODE])
}

pub(crate) fn cluster_node(name: &str) -> Config {
    choose(name, &[COMMON, DATA_NODE, CLUSTER_NODE])
}

pub(crate) fn sentinel(name: &str, directives: &str) -> Config {
    Config { sentinel_mode: true, ..choose(name, &[COMMON, &[("sentinel", &[directives])]]) }
}

fn choose(name: &str, groups: &[Choices<'_>]) -> Config {
    let mut config = Config { dir: FOLDER.into(), port: PORT, ..Config::default() };
    let mut chosen = Vec::new();
    for (setting, choices) in groups.concat() {
        let value = chance::pick(choices);
        let found = Setting::find(setting.as_bytes()).expect("the setting exists");
        found.set(&mut config, value.as_bytes()).expect("the value is valid");
        chosen.extend((choices.len() > 1).then(|| format!("{setting} {value}")));
    }
    if !chosen.is_empty() {
        trace::note(format_args!("{name} has {}", chosen.join(", ")));
    }
    config
}
