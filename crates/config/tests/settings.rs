//! Values as CONFIG SET takes them and CONFIG GET shows them.

use std::collections::HashSet;

use ochre_config::{Access, Config, Setting};

/// The value read back after setting it, or the error.
fn set(name: &str, text: &str) -> String {
    let setting = Setting::find(name.as_bytes()).unwrap();
    let mut config = Config::default();
    match setting.set(&mut config, text.as_bytes()) {
        Ok(()) => String::from_utf8(setting.get(&config)).unwrap(),
        Err(error) => {
            assert_eq!(config, Config::default());
            error.to_string()
        }
    }
}

#[test]
fn values_read_back_as_in_redis() {
    for (name, text, expected) in [
        ("MaxMemory", "100MB", "104857600"),
        ("maxmemory", "2k", "2000"),
        ("maxmemory", "18446744073709551615", "18446744073709551615"),
        ("maxmemory-policy", "ALLKEYS-LRU", "allkeys-lru"),
        ("maxmemory-clients", "5%", "5%"),
        ("hz", "1000", "500"),
        ("hz", "0", "1"),
        ("lua-time-limit", "1", "1"),
        ("list-max-ziplist-size", "-5", "-5"),
        ("unixsocketperm", "0770", "770"),
        ("bind", "*  -::*", "* -::*"),
        ("save", "", ""),
        ("save", "10 0 5 7", "10 0 5 7"),
        ("notify-keyspace-events", "EKg$lshzxetd", "AKE"),
        ("notify-keyspace-events", "nKEg$ltdm", "g$ltdnKEm"),
        ("shutdown-on-sigint", "force NOSAVE now", "nosave now force"),
        ("latency-tracking-info-percentiles", "0.0 99.90", "0 99.9"),
        ("log-format", "legacy", "text"),
        ("tls-protocols", "tlsv1.3", "TLSv1.3"),
        ("repl-backlog-size", "1kb", "1024"),
        ("replicaof", "NO ONE", ""),
        (
            "client-output-buffer-limit",
            "pubsub 1mb 2k 3 replica 4 5 6",
            "normal 0 0 0 slave 4 5 6 pubsub 1048576 2000 3",
        ),
    ] {
        assert_eq!(set(name, text), expected, "{name} {text}");
    }
}

#[test]
fn bad_values_get_the_errors_of_redis_and_change_nothing() {
    for (name, text, expected) in [
        ("hz", "x", "argument couldn't be parsed into an integer"),
        ("port", "65536", "argument must be between 0 and 65535 inclusive"),
        ("maxmemory", "-1", "argument must be a memory value"),
        ("maxmemory", "1.5gb", "argument must be a memory value"),
        ("maxmemory", "18446744073709551615gb", "argument must be a memory value"),
        ("maxmemory-clients", "101%", "percentage argument must be less or equal to 100"),
        ("appendonly", "1", "argument must be 'yes' or 'no'"),
        ("jemalloc-bg-thread", "1", "argument must be 'yes' or 'no'"),
        ("appendfsync", "", "argument(s) must be one of the following: everysec, always, no"),
        ("save", "1", "Invalid save parameters"),
        ("save", "0 1", "Invalid save parameters"),
        ("dbfilename", "../x", "dbfilename can't be a path, just a filename"),
        ("appenddirname", "..", "appenddirname can't be a path, just a dirname"),
        ("dir", "/no/such/folder", "No such file or directory"),
        ("notify-keyspace-events", "Q", "Invalid event class character. Use 'Ag$lshzxeKEtmdn'."),
        ("tls-protocols", "TLSv1.1", "only TLSv1.2 and TLSv1.3 are supported"),
        ("import-mode", "yes", "this version has no import mode"),
        (
            "shutdown-on-sigterm",
            "save nosave",
            "shutdown options SAVE and NOSAVE can't be used simultaneously",
        ),
        (
            "client-output-buffer-limit",
            "normal 1 1 1 master 1 1 1",
            "Invalid client class specified in buffer limit configuration.",
        ),
    ] {
        assert_eq!(set(name, text), expected, "{name} {text}");
    }
}

#[test]
fn every_default_can_be_set_again() {
    let checked = |setting: &&Setting| setting.access() != Access::StartOnly;
    for setting in Setting::all().filter(checked).filter(|setting| setting.name() != "dir") {
        let default = String::from_utf8(setting.get(&Config::default())).unwrap();
        assert_eq!(set(setting.name(), &default), default, "{}", setting.name());
    }
}

#[test]
fn no_name_is_used_twice() {
    let mut seen = HashSet::new();
    for name in Setting::all().flat_map(Setting::names) {
        assert!(seen.insert(name), "{name}");
    }
}

#[test]
fn debug_output_hides_secrets() {
    let config = Config { requirepass: b"hunter2".into(), port: 1, ..Config::default() };
    assert_eq!(format!("{config:?}"), r#"{"port": "1", "requirepass": "(redacted)"}"#);
}
