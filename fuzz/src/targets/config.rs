//! A byte that chooses the source, and a redis.conf, a TOML file, flags or variables, one on a line.
//! What loads can be given to CONFIG SET as CONFIG GET shows it, and survives CONFIG REWRITE.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use ochre_config::{Access, Config, Invocation, Setting, parse_command_line, rewritten};
use ochre_engine::Engine;
use ochre_protocol::join_words;

use super::{Seeds, Target};
use crate::script::{contains, lines};
use crate::transcripts;

pub(super) const TARGET: Target = Target { name: "config", check, seeds, mutate: None };

const DECLARATIONS: &str = "user a on >secret ~k* &c +@read -get (+set %W~w*)
    rename-command FLUSHALL \"\"
    replicaof localhost 7001
    sentinel-mode yes\rsentinel monitor m 127.0.0.1 7001 2\rsentinel down-after-milliseconds m 9";

/// Whether `include` may be spelled in it, in any encoding or quoting. That would read other files.
fn may_include(text: &[u8]) -> bool {
    let kept = text.iter().filter(|byte| byte.is_ascii_alphanumeric() || **byte == b'\\');
    let text: Vec<_> = kept.map(u8::to_ascii_lowercase).collect();
    let letters: Vec<_> = text.iter().copied().filter(|byte| *byte != b'\\').collect();
    let escapes = ["\\x4", "\\x5", "\\x6", "\\x7", "\\u00"];
    contains(&letters, "include") || escapes.iter().any(|escape| contains(&text, escape))
}

fn load(args: Vec<OsString>, variables: Vec<(OsString, OsString)>) -> Result<Config, String> {
    match parse_command_line(args, variables).map_err(|error| error.to_string())? {
        Invocation::Run(loaded) | Invocation::Check(loaded) => Ok(loaded.config),
        Invocation::Help(_) | Invocation::Version => Err(String::new()),
    }
}

fn check(input: &[u8]) {
    let Some((source, text)) = input.split_first().filter(|_| !may_include(input)) else { return };
    let dir = tempfile::tempdir().unwrap();
    let files = ["ochre.conf", "ochre.toml"].map(|name| dir.path().join(name));
    let owned = |bytes: &[u8]| OsStr::from_bytes(bytes).to_owned();
    let loaded = match usize::from(source % 4) {
        format @ (0 | 1) => {
            fs::write(&files[format], text).unwrap();
            load(vec![files[format].clone().into()], Vec::new())
        }
        // The file is given, so that no argument can name another, and `-` would read the terminal.
        2 => {
            fs::write(&files[0], "").unwrap();
            let flags = lines(text).filter(|line| *line != b"-").map(owned);
            load([files[0].clone().into()].into_iter().chain(flags).collect(), Vec::new())
        }
        _ => {
            let pairs = lines(text).map(|line| line.splitn(2, |byte| *byte == b'=').map(owned));
            load(Vec::new(), pairs.filter_map(|mut it| it.next().zip(it.next())).collect())
        }
    };
    let Ok(config) = loaded else { return };
    if config.aclfile.is_none() && !(config.users.is_empty() && config.sentinel.is_empty()) {
        _ = Engine::check(&config, &*ochre_system::os::system().disk());
    }
    check_set(&config);
    check_rewrite(&config, &files[usize::from(!source % 2)]);
    // This edits every line that the input has.
    check_rewrite(&load(Vec::new(), Vec::new()).unwrap(), &files[usize::from(source % 2)]);
}

fn check_set(config: &Config) {
    let defaults = Config::default();
    for setting in Setting::all().filter(|setting| setting.access() != Access::StartOnly) {
        let (name, shown) = (setting.name(), setting.get(config));
        if shown != setting.get(&defaults) {
            let mut copy = defaults.clone();
            setting.set(&mut copy, &shown).unwrap_or_else(|why| panic!("{name} refuses: {why}"));
            assert_eq!(setting.get(&copy), shown, "{name} changes");
        }
    }
}

/// A rewrite may refuse, as for bytes that TOML cannot hold.
fn check_rewrite(config: &Config, file: &Path) {
    // With their origins, values from the environment would be left out.
    let config = &Config { origins: Default::default(), ..config.clone() };
    if let Ok(new) = rewritten(config, file) {
        fs::write(file, new).unwrap();
        let text = || fs::read(file).unwrap().escape_ascii().to_string();
        let again = load(vec![file.into()], Vec::new());
        let again =
            again.unwrap_or_else(|why| panic!("a rewrite does not load: {why}\n{}", text()));
        if let Some(setting) = Setting::all().find(|it| it.get(&again) != it.get(config)) {
            panic!("a rewrite changes {}: {config:?} {again:?}\n{}", setting.name(), text());
        }
    }
}

fn seeds() -> Seeds {
    let defaults = Config::default();
    let settings = Setting::all().flat_map(move |setting| {
        let (name, value) = (setting.name(), setting.get(&defaults));
        let (text, quoted) = (String::from_utf8_lossy(&value), join_words(&[&value]));
        [
            format!("0# note\n{name} {quoted}").into(),
            format!("1{name} = {text:?} # note\n").into(),
            format!("2--{name}\n{}", text.replace(' ', "\n")).into(),
            format!("3OCHRE_{}={text}", name.to_uppercase().replace('-', "_")).into(),
        ]
    });
    let declarations = DECLARATIONS.lines().map(|line| format!("0{line}").into());
    let examples = transcripts::files("config", "toml").into_iter().map(|file| {
        let settings = lines(&file).filter(|line| !line.starts_with(b"#"));
        [&b"1"[..]].into_iter().chain(settings).collect::<Vec<_>>().join(&b'\n')
    });
    Box::new(declarations.chain(settings).chain(examples))
}
