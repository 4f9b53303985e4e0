//! Reading files, the environment and flags, and rewriting files.

use std::fs;

use ochre_config::{Config, Invocation, Loaded, Setting, parse_command_line, rewritten};
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn with(name: &str, contents: impl AsRef<[u8]>) -> Self {
        Self(TempDir::new().unwrap()).and(name, contents)
    }

    fn and(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), contents).unwrap();
        self
    }

    fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.0.path().display())
    }

    fn load(&self, name: &str) -> Config {
        load(&[&self.path(name)], &[]).unwrap().config
    }

    fn error(&self, name: &str) -> String {
        load(&[&self.path(name)], &[]).unwrap_err().replace(&self.path(""), "")
    }

    /// Changes settings, rewrites the file, checks that it loads as them, and returns its text.
    fn rewritten(&self, name: &str, changes: &[(&str, &str)]) -> String {
        let mut config = self.load(name);
        for (name, value) in changes {
            Setting::find(name.as_bytes()).unwrap().set(&mut config, value.as_bytes()).unwrap();
        }
        let new = rewritten(&config, self.path(name).as_ref()).unwrap();
        fs::write(self.path(name), new).unwrap();
        assert_eq!(format!("{:?}", self.load(name)), format!("{config:?}"));
        assert!(self.load(name).requirepass == config.requirepass);
        assert!(self.load(name).users == config.users);
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap()).into_owned()
    }
}

fn load(args: &[&str], env: &[(&str, &str)]) -> Result<Loaded, String> {
    let env = env.iter().map(|(name, value)| (name.into(), value.into()));
    match parse_command_line(args.iter().map(Into::into), env) {
        Ok(Invocation::Run(loaded)) => Ok(loaded),
        Ok(other) => panic!("{other:?}"),
        Err(error) => Err(error.to_string()),
    }
}

fn get(config: &Config, name: &str) -> String {
    String::from_utf8(Setting::find(name.as_bytes()).unwrap().get(config)).unwrap()
}

#[test]
fn flags_beat_the_environment_which_beats_the_file() {
    let folder = Folder::with("a.conf", "port 1\nhz 1\ntimeout 1\nsave 1 1\ndir /no/such\n");
    let args = [&folder.path("a.conf"), "--port", "3", "--save", "3", "3", "--dir", "/"];
    let config = load(&args, &[("OCHRE_PORT", "2"), ("OCHRE_HZ", "2")]).unwrap().config;
    assert_eq!((config.port, config.hz, config.timeout), (3, 2, 1));
    assert_eq!(get(&config, "save"), "3 3");
}

#[test]
fn flags_take_the_forms_of_redis_server() {
    for (args, name, expected) in [
        (&["--save", ""][..], "save", ""),
        (&["--save", "--hz", "1"], "save", ""),
        (&["--save", "1 2", "--save", "3", "4"], "save", "1 2 3 4"),
        (&["--bind", "*", "-::*"], "bind", "* -::*"),
        (&["--maxmemory '1kb'"], "maxmemory", "1024"),
        (&["--requirepass=a b=c"], "requirepass", "a b=c"),
        (&["--requirepass", "--help"], "requirepass", "--help"),
        (&["--slaveof", "no", "one"], "replicaof", ""),
        (&["--user", "a", "on", ">p q"], "user", "a on \">p q\""),
    ] {
        assert_eq!(get(&load(args, &[]).unwrap().config, name), expected, "{args:?}");
    }
}

#[test]
fn help_version_and_check_are_told_apart() {
    let parse = |arg: &str| parse_command_line(["--hz", "5", arg].map(Into::into), []).unwrap();
    assert!(matches!(parse("--help"), Invocation::Help(text) if text.contains("--port 6379")));
    assert!(matches!(parse("--version"), Invocation::Version));
    assert!(matches!(parse("--check-config"), Invocation::Check(loaded) if loaded.config.hz == 5));
}

#[test]
fn the_environment_tells_typos_from_other_programs_variables() {
    let foreign =
        [("OCHRE_PORT", "tcp://10.0.0.1:6379"), ("OCHRE_SERVICE_HOST", "x"), ("OCHRE_HOME", "x")];
    let loaded = load(&[], &foreign).unwrap();
    assert_eq!(loaded.config.port, 6379);
    assert_eq!(loaded.warnings, ["These variables name no setting: OCHRE_HOME"]);
    assert_eq!(
        load(&[], &[("OCHRE_REQUIRE_PASS", "x")]).unwrap_err(),
        "environment variable OCHRE_REQUIRE_PASS: unknown setting 'require-pass'; \
         the nearest valid name is 'requirepass'"
    );
}

#[test]
fn a_file_of_redis_6_starts_with_one_warning() {
    let Loaded { config, warnings, .. } = load(&["tests/fixtures/redis6.conf"], &[]).unwrap();
    assert_eq!(get(&config, "save"), "900 1 300 10 60 10000");
    assert_eq!((config.busy_reply_threshold, config.hash_max_listpack_entries), (7000, 256));
    let limits = config.client_output_buffer_limit;
    assert_eq!((limits.replica.hard, limits.pubsub.soft_seconds), (512 << 20, 30));
    assert_eq!(
        warnings,
        ["These directives have no effect in Ochre: always-show-logo, \
          gopher-enabled, \
          oom-score-adj-values"]
    );
}

#[test]
fn toml_and_redis_conf_say_the_same() {
    let toml = r#"
        maxmemory = "1MB"
        appendonly = true
        unixsocketperm = 0o770
        save = [[10, 1], "20 2"]
        latency-tracking-info-percentiles = [50, 99.5]
        user = ["a on >x", ["b", ">y z"]]
        rename-command = [["FLUSHALL", ""], "KEYS k"]
    "#;
    let conf = "maxmemory 1mb\nappendonly yes\nunixsocketperm 770\nsave 10 1\nsave 20 2\n\
        latency-tracking-info-percentiles 50 99.5\nuser a on >x\nuser b '>y z'\n\
        rename-command FLUSHALL \"\"\nrename-command KEYS k";
    let folder = Folder::with("a.toml", toml).and("a.conf", conf);
    let config = folder.load("a.toml");
    assert_eq!(config, folder.load("a.conf"));
    assert_eq!((config.unixsocketperm, &config.users[1].rules[0][..]), (0o770, &b">y z"[..]));
}

#[test]
fn every_encoding_reads_as_clean_text_does() {
    for (name, text) in [("a.conf", "# café\nport 7\nhz 9"), ("a.toml", "# café\nport = 7\nhz = 9")]
    {
        let marked = format!("\u{feff}{text}");
        let forms: [Vec<u8>; 7] = [
            marked.clone().into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.chars().map(|c| c as u8).collect(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        ];
        for bytes in forms {
            let config = Folder::with(name, &bytes).load(name);
            assert_eq!((config.port, config.hz), (7, 9), "{}", bytes.escape_ascii());
        }
    }
}

#[test]
fn errors_name_the_file_the_line_and_the_setting() {
    let cases: &[(&str, &[u8], &str)] = &[
        (
            "a",
            b"\nmaxmemroy 1",
            "line 2: unknown setting 'maxmemroy'; the nearest valid name is 'maxmemory'",
        ),
        (
            "a",
            b"port 1 2",
            "line 1: port 1 2: wrong number of arguments; give one value, in quotes if it has spaces",
        ),
        ("a", b"bind ::1 # home", "line 1: bind ::1 # home: a comment must have a line of its own"),
        (
            "a",
            b"requirepass two words",
            "line 1: requirepass: wrong number of arguments; give one value, in quotes if it has spaces",
        ),
        (
            "a",
            b"requirepass \"x",
            "line 1: requirepass: Unbalanced quotes in configuration line; close each quote at the end of a word",
        ),
        ("a", b"#\nimport-mode yes", "line 2: import-mode yes: this version has no import mode"),
        ("a", b"slaveof ::1 x", "line 1: replicaof ::1 x: Invalid master port"),
        ("a", b"loadmodule x.so", "line 1: loadmodule: Ochre does not load modules"),
        ("a", b"include a", "line 1: include: nested too deeply; does a file include itself?"),
        (
            "a.toml",
            b"\nio_threads = 2",
            "line 2: unknown setting 'io_threads'; the nearest valid name is 'io-threads'",
        ),
        ("a.toml", b"[net]\nport = 1", "line 1: net: settings go at the top level, not in a table"),
        (
            "a.toml",
            b"requirepass = '\xe9'",
            "line 1: requirepass: the value is not UTF-8; save the file as UTF-8",
        ),
        ("a.toml", b"hz = 1\nhz = 2", "line 2: hz: not valid TOML: duplicate key"),
    ];
    for (name, text, expected) in cases {
        assert_eq!(Folder::with(name, text).error(name), format!("{name}, {expected}"));
    }
    let pasted = Folder::with("a.toml", "hz =\u{a0}1").error("a.toml");
    assert!(pasted.ends_with("a no-break space (U+00A0); type a plain space instead"), "{pasted}");
    assert_eq!(
        Folder::with("a", b"REDIS0010\xfa\0").error("a"),
        "a: not a text file, or damaged UTF-16"
    );
}

#[test]
fn includes_act_in_place_but_toml_keys_beat_them() {
    let folder = Folder::with("1.inc", "port 1\nhz 1\nsave 1 1")
        .and("2.inc", "hz 2")
        .and("a.conf", "port 9\ninclude *.inc\nsave 9 9")
        .and("a.toml", "port = 9\nsave = '9 9'\ninclude = ['1.inc', 'none*']");
    let summary = |name| ["port", "hz", "save"].map(|setting| get(&folder.load(name), setting));
    assert_eq!(summary("a.conf"), ["1", "2", "1 1 9 9"]);
    assert_eq!(summary("a.toml"), ["9", "1", "9 9"]);
}

const CHANGES: &[(&str, &str)] = &[
    ("lua-time-limit", "2"),
    ("save", "5 6 7 8"),
    ("appendonly", "yes"),
    ("requirepass", "a \"b\""),
];

#[test]
fn rewriting_redis_conf_touches_only_what_changed() {
    let old = "dir /\r\n# limit\r\nlua-time-limit 1\r\nmaxmemory  1MB\r\nsave 1 1\r\n# more\r\nsave 2 2\r\n";
    let expected = "dir /\n# limit\nbusy-reply-threshold 2\nmaxmemory  1MB\nsave 5 6\nsave 7 8\n# more\n\
        # Generated by CONFIG REWRITE\nrequirepass \"a \\\"b\\\"\"\nappendonly yes\n";
    let folder = Folder::with("a.conf", old);
    assert_eq!(folder.rewritten("a.conf", CHANGES), expected.replace('\n', "\r\n"));
    assert_eq!(folder.rewritten("a.conf", &[]), expected.replace('\n', "\r\n"));
}

#[test]
fn rewriting_toml_touches_only_what_changed() {
    let old = "dir = '/'\n# limit\nlua-time-limit = 1 # ms\nmaxmemory = '1MB'\n# end";
    let expected = "dir = '/'\n# limit\nlua-time-limit = 2 # ms\nmaxmemory = '1MB'\n# end\n\
        requirepass = 'a \"b\"'\nsave = [\"5 6\", \"7 8\"]\nappendonly = true\n";
    assert_eq!(Folder::with("a.toml", old).rewritten("a.toml", CHANGES), expected);
}

#[test]
fn a_rewrite_beats_included_files() {
    let changes = [("hz", "10"), ("save", "3 3"), ("bind", ""), ("user", "b on \">x y\"")];
    for (name, text) in [("a.conf", "hz 5\ninclude base"), ("a.toml", "include = 'base'")] {
        let folder = Folder::with("base", "hz 7\nsave 1 1\nuser a on").and(name, text);
        assert!(folder.rewritten(name, &changes).contains("include"));
    }
}

#[test]
fn a_rewritten_word_is_not_taken_for_a_comment() {
    for name in ["a.conf", "a.toml"] {
        Folder::with(name, "").rewritten(name, &[("oom-score-adj-values", "0 #1 2")]);
    }
}

#[test]
fn a_file_that_no_longer_loads_is_not_rewritten() {
    let folder = Folder::with("a.conf", "half an edit");
    assert!(rewritten(&Config::default(), folder.path("a.conf").as_ref()).is_err());
}

#[test]
fn toml_text_is_as_typed_or_refused() {
    for (line, name, expected) in [
        ("requirepass = 12345", "requirepass", "12345"),
        ("requirepass = 1.5", "requirepass", "1.5"),
        ("requirepass = 123456789012345678901234", "requirepass", "123456789012345678901234"),
        ("requirepass = 2024-01-31", "requirepass", "2024-01-31"),
        ("requirepass = 'false'", "requirepass", "false"),
        ("tls-auth-clients = false", "tls-auth-clients", "no"),
        ("oom-score-adj = true", "oom-score-adj", "yes"),
        ("maxmemory-clients = 1_000", "maxmemory-clients", "1000"),
        ("hz = 0o17", "hz", "15"),
        ("replicaof = ['db', 6_379]", "replicaof", "db 6379"),
        (
            "latency-tracking-info-percentiles = [99.90]",
            "latency-tracking-info-percentiles",
            "99.9",
        ),
        (
            "sentinel-mode = true\nsentinel = [['announce-hostnames', true]]",
            "sentinel",
            "announce-hostnames yes",
        ),
    ] {
        assert_eq!(get(&Folder::with("a.toml", line).load("a.toml"), name), expected);
    }
    for line in [
        "requirepass = false",
        "requirepass = 1.50",
        "requirepass = 1e3",
        "masterauth = 0x1f",
        "masterauth = 0o17",
        "masteruser = +5",
        "dbfilename = 1_000",
        "logfile = false",
        "syslog-ident = true",
        "include = false",
        "bind = [false]",
        "unixsocketperm = 0x1f8",
        "rename-command = [['KEYS', false]]",
        "sentinel = [['auth-pass', 'm', 1.50]]",
    ] {
        let name = line.split(' ').next().unwrap();
        let advice = "the value is text, so put it in quotes; \"\" stands for none";
        let error = Folder::with("a.toml", line).error("a.toml");
        assert_eq!(error, format!("a.toml, line 1: {name}: {advice}"));
    }
}

#[test]
fn a_lookalike_is_taken_as_it_is_inside_plain_quotes_a_word_or_a_comment() {
    let text = "# “a”\u{a0}\nrequirepass \"“a\u{a0}b”\"\nmasterauth it’s\nuser a '>“p”'";
    let folder = Folder::with("a.conf", text);
    let config = folder.load("a.conf");
    assert_eq!([get(&config, "requirepass"), get(&config, "masterauth")], ["“a\u{a0}b”", "it’s"]);
    folder.rewritten("a.conf", &[("masteruser", "“\u{a0}”")]);
}
