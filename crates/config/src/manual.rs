//! The text of `--help` and the tables of the manual, both derived from the settings.

use crate::setting::{Access, Setting, Support};

const USAGE: &str = "\
Usage: ochre-server [FILE] [--name value...]...

FILE is TOML if its name ends in .toml, and redis.conf otherwise. With `-`, redis.conf is read
from standard input. A setting has the same name in a file, as a flag and in CONFIG, and is
OCHRE_NAME in the environment. Flags beat the environment, which beats the file.

  --sentinel       run as a sentinel, on port 26379 unless another is set
  --check-config   read the configuration, report on it and exit
  -v, --version    print the version
  -h, --help       print this text

Examples:
  ochre-server --port 7000 --save \"\"
  ochre-server /etc/redis/redis.conf --loglevel verbose
  OCHRE_MAXMEMORY=2gb ochre-server config/standalone.toml

Settings, with their defaults:
";

fn live_settings() -> impl Iterator<Item = (&'static Setting, &'static str)> {
    Setting::all().filter_map(|setting| match setting.support {
        Support::Live(doc) => Some((setting, doc.trim())),
        _ => None,
    })
}

fn default_of(setting: &Setting) -> String {
    String::from_utf8_lossy(&setting.default_text()).into_owned()
}

pub(crate) fn help() -> String {
    let entries = live_settings().map(|(setting, doc)| {
        let heading = format!("--{} {}", setting.name(), default_of(setting));
        format!("  {}\n      {}\n", heading.trim_end(), doc.replace('`', ""))
    });
    USAGE.to_owned() + &entries.collect::<String>()
}

/// The generated part of docs/configuration.md, in Markdown.
pub fn reference_tables() -> String {
    let mut text = String::from("## Settings\n\n");
    text += "| name | default | CONFIG SET | meaning |\n|---|---|---|---|\n";
    for (setting, doc) in live_settings() {
        let default = match default_of(setting) {
            _ if setting.name() == "io-threads" => "the cores, up to 8".to_owned(),
            default if default.is_empty() => default,
            default => format!("`{default}`"),
        };
        let change = match setting.access() {
            Access::Mutable | Access::Sensitive | Access::Hidden => "yes",
            Access::Protected => "protected",
            Access::Immutable | Access::StartOnly => "no",
        };
        text += &format!("| {} | {default} | {change} | {doc} |\n", spellings(setting));
    }

    text += "\n## Refused directives\n\n";
    text += "Any value but the default stops the start, and is an error in CONFIG SET.\n\n";
    text += "| name | reason |\n|---|---|\n";
    for setting in Setting::all() {
        if let Support::DefaultOnly(reason) = setting.support {
            text += &format!("| {} | {reason} |\n", spellings(setting));
        }
    }

    text += "\n## Directives with no effect\n\n";
    text += "These are accepted and remembered, and the log says that they do nothing.\n\n";
    let mut dormant: Vec<_> = Setting::all().filter(|s| !s.has_effect()).map(spellings).collect();
    dormant.sort();
    text + &dormant.join(",\n") + ".\n"
}

fn spellings(setting: &Setting) -> String {
    let aliases = setting.names()[1..].iter().map(|alias| format!(" (`{alias}`)"));
    format!("`{}`{}", setting.name(), aliases.collect::<String>())
}
