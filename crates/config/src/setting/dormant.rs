//! Directives of Redis and Valkey that have no counterpart here.
//!
//! Their values are checked and remembered, so that existing files start and tools that set them
//! keep working. Where ignoring a value would be unsafe, anything but the default is refused.

use super::{Access, Setting, Support};
use crate::error::InvalidValue;
use crate::syntax::{Integer, LONG, Memory, Shape, Syntax, YesNo, words};
use crate::values::choices::not_one_of;

#[derive(Clone, Copy)]
enum Form {
    Switch,
    Count,
    Bytes,
    OneOf(&'static [&'static str]),
    Word,
    Phrase,
}

impl Form {
    /// Checks `text`, and spells it as CONFIG GET does.
    fn normalize(self, text: &[u8]) -> Result<Vec<u8>, InvalidValue> {
        fn respell<T>(syntax: impl Syntax<T>, text: &[u8]) -> Result<Vec<u8>, InvalidValue> {
            syntax.parse(text).map(|value| syntax.format(&value))
        }
        match self {
            Self::Switch => respell(YesNo, text),
            Self::Count => respell::<u64>(Integer(0, LONG), text),
            Self::Bytes => respell::<u64>(Memory(0, LONG), text),
            Self::OneOf(names) => names
                .iter()
                .find(|name| name.as_bytes().eq_ignore_ascii_case(text))
                .map(|name| name.as_bytes().to_vec())
                .ok_or_else(|| not_one_of(names)),
            Self::Word => Ok(text.to_vec()),
            Self::Phrase => Ok(words(text).collect::<Vec<_>>().join(&b' ')),
        }
    }

    fn shape(self) -> Shape {
        match self {
            Self::Switch => Shape::Switch,
            Self::Count | Self::Bytes => Shape::Number,
            Self::OneOf(_) => Shape::Choice,
            Self::Word => Shape::Word,
            Self::Phrase => Shape::Words,
        }
    }
}

macro_rules! dormant {
    (@support) => { Support::NoEffect };
    (@support $reason:expr) => { Support::DefaultOnly($reason) };
    ($(
        $name:literal $(| $alias:literal)* = $default:literal, $access:ident,
        $form:ident $(($names:expr))? $(, refused: $reason:expr)?;
    )*) => {
        pub(crate) static SETTINGS: &[Setting] = &[$(Setting {
            names: &[$name $(, $alias)*],
            access: Access::$access,
            support: dormant!(@support $($reason)?),
            shape: || Form::$form $(($names))?.shape(),
            format: |config| config.dormant.0.get($name).cloned().unwrap_or_else(|| $default.into()),
            assign: |config, text| {
                config.dormant.0.insert($name, Form::$form $(($names))?.normalize(text)?);
                Ok(())
            },
            finalize: |_| Ok(()),
        },)*];
    };
}

dormant! {
    // Ignoring any of these would put data or access at risk.
    "import-mode" = "no", Mutable, Switch,
        refused: "this version has no import mode";
    "cluster-databases" = "1", Immutable, Count,
        refused: "a cluster has one database";
    "cluster-announce-client-port" = "0", Mutable, Count,
        refused: "use cluster-announce-port";
    "cluster-announce-client-tls-port" = "0", Mutable, Count,
        refused: "use cluster-announce-tls-port";
    "loadmodule" = "", StartOnly, Phrase,
        refused: "Ochre does not load modules";
    "unixsocketgroup" = "", Immutable, Word,
        refused: "the socket's group cannot be set; put it in a set-group-id folder";
    "tls-key-file-pass" = "", Sensitive, Word,
        refused: "encrypted keys are not supported; decrypt the key file";
    "tls-auth-clients-user" = "off", Mutable, Word,
        refused: "a certificate cannot stand for a user";

    // Replication
    "dual-channel-replication-enabled" = "no", Mutable, Switch;
    "rdb-del-sync-files" = "no", Mutable, Switch;
    "repl-disable-tcp-nodelay" = "no", Mutable, Switch;
    "replica-ignore-disk-write-errors" = "no", Mutable, Switch;
    "replica-lazy-flush" | "slave-lazy-flush" = "no", Mutable, Switch;

    // Cluster
    "availability-zone" = "", Mutable, Word;
    "cluster-config-save-behavior" = "sync", Mutable, OneOf(&["sync", "best-effort"]);
    "cluster-slot-migration-log-max-len" = "1000", Mutable, Count;
    "cluster-slot-stats-enabled" = "no", Mutable, Switch;

    // Outgoing connections, and details of OpenSSL
    "socket-mark-id" = "0", Immutable, Count;
    "tls-client-key-file-pass" = "", Sensitive, Word;
    "tls-dh-params-file" = "", Mutable, Word;
    "tls-session-cache-timeout" = "300", Mutable, Count;

    // Tuning of Redis's allocator, tables, threads and child processes
    "active-defrag-cycle-min" = "1", Mutable, Count;
    "active-defrag-cycle-us" = "500", Mutable, Count;
    "active-defrag-max-scan-fields" = "1000", Mutable, Count;
    "active-defrag-threshold-upper" = "100", Mutable, Count;
    "activerehashing" = "yes", Mutable, Switch;
    "aof-rewrite-cpulist" | "aof_rewrite_cpulist" = "", Immutable, Word;
    "bgsave-cpulist" | "bgsave_cpulist" = "", Immutable, Word;
    "bio-cpulist" | "bio_cpulist" = "", Immutable, Word;
    "dynamic-hz" = "yes", Mutable, Switch;
    "events-per-io-thread" = "2", Mutable, Count;
    "io-threads-do-reads" = "no", Immutable, Switch;
    "jemalloc-bg-thread" = "yes", Mutable, Switch;
    "list-compress-depth" = "0", Mutable, Count;
    "max-new-connections-per-cycle" = "10", Mutable, Count;
    "max-new-tls-connections-per-cycle" = "1", Mutable, Count;
    "oom-score-adj" = "no", Mutable, OneOf(&["no", "yes", "relative", "absolute"]);
    "oom-score-adj-values" = "0 200 800", Mutable, Phrase;
    "prefetch-batch-max-size" = "16", Mutable, Count;
    "server-cpulist" | "server_cpulist" = "", Immutable, Word;

    // The process and its log
    "always-show-logo" = "no", Immutable, Switch;
    "crash-log-enabled" = "yes", Mutable, Switch;
    "crash-memcheck-enabled" = "yes", Mutable, Switch;
    "enable-module-command" = "no", Immutable, OneOf(&["no", "yes", "local"]);
    "extended-redis-compatibility" = "no", Mutable, Switch;
    "hide-user-data-from-log" = "yes", Mutable, Switch;
    "ignore-warnings" = "", Mutable, Word;
    "locale-collate" = "", Mutable, Word;
    "log-timestamp-format" = "legacy", Mutable, OneOf(&["legacy", "iso8601", "milliseconds"]);
    "proc-title-template" = "{title} {listen-addr} {server-mode}", Mutable, Word;
    "set-proc-title" = "yes", Immutable, Switch;
    "syslog-enabled" = "no", Immutable, Switch;
    "syslog-facility" = "local0", Immutable, Word;
    "syslog-ident" = "redis", Immutable, Word;

    // Files and payloads are always checked in full, whatever their version.
    "rdb-version-check" = "strict", Mutable, OneOf(&["strict", "relaxed"]);
    "sanitize-dump-payload" = "no", Mutable, OneOf(&["no", "yes", "clients"]);

    // Aids to testing Redis itself
    "aof-disable-auto-gc" = "no", Hidden, Switch;
    "debug-context" = "", Hidden, Word;
    "enable-debug-assert" = "no", Hidden, Switch;
    "loading-process-events-interval-bytes" = "2097152", Hidden, Bytes;
    "use-exit-on-panic" = "no", Hidden, Switch;
    "watchdog-period" = "0", Hidden, Count;

    // Retired by Redis
    "gopher-enabled" = "no", Hidden, Switch;
    "list-max-ziplist-entries" = "512", Hidden, Count;
    "list-max-ziplist-value" = "64", Hidden, Count;
    "lua-replicate-commands" = "yes", Hidden, Switch;
}
