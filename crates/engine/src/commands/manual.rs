//! Generates docs/commands.md from the command table, and fails when that page is stale.

use std::collections::BTreeMap;
use std::{env, fs};

use ochre_commands::CommandTable;

const INTRODUCTION: &str = "\
# Commands

<!-- Generated: UPDATE_DOCS=1 cargo test -p ochre-engine --lib manual -->

Every command that Ochre has, with its ACL categories. Replies and errors are Redis 7.2's, but for
the differences in [compatibility.md](compatibility.md).
";

fn page(table: &CommandTable) -> String {
    let mut groups = BTreeMap::<_, String>::new();
    for command in table.all().filter(|command| !command.has_subcommands || command.takes(1)) {
        let usage = format!("{} {}", command.name.replace('|', " ").to_uppercase(), command.syntax);
        let (usage, summary) = (usage.trim_end().replace('|', "\\|"), command.summary);
        let categories = table.categories(command).iter_names().map(|(name, _)| name);
        let categories = categories.collect::<Vec<_>>().join(" ").to_lowercase();
        *groups.entry(table.group(command)).or_default() +=
            &format!("| `{usage}` | {summary} | {categories} |\n");
    }
    let links: Vec<_> = groups.keys().map(|group| format!("[{group}](#{group})")).collect();
    let sections = groups.iter().map(|(group, rows)| {
        format!("\n## {group}\n\n| command | what it does | categories |\n|---|---|---|\n{rows}")
    });
    format!("{INTRODUCTION}\n{}\n{}", links.join(",\n"), sections.collect::<String>())
}

#[test]
fn the_page_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md");
    let current = page(&crate::command_table(&Default::default()).unwrap());
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, &current).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == current, "stale: run again with UPDATE_DOCS=1");
}
