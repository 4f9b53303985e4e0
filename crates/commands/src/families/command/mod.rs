//! COMMAND: the command table, as clients read it.

mod description;
mod docs;
mod syntax;

use ochre_protocol::OwnedArgs;

use self::description::{describe, names_as_set};
use super::prelude::*;
use crate::declaration::{Categories, Flags, KeyFlags, KeyUse};
use crate::glob;
use crate::table::{CommandTable, Resolved};

const FLAGS: Flags = flags![LOADING | STALE];
const UNORDERED: &[&str] = &["nondeterministic_output_order"];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![CONNECTION], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("command", -1, FLAGS, info).tips(UNORDERED).doc(
        "2.8.13",
        "",
        "Describes every command.",
    ),
    Command::help("command|help", "5.0.0"),
    Command::new("command|count", 2, FLAGS, count).doc("2.8.13", "", "Counts the commands."),
    Command::new("command|info", -2, FLAGS, info).tips(UNORDERED).doc(
        "2.8.13",
        "[name [name ...]]",
        "Returns the arity, flags, keys and categories of commands.",
    ),
    Command::new("command|docs", -2, FLAGS, docs).tips(UNORDERED).doc(
        "7.0.0",
        "[name [name ...]]",
        "Returns the summary and arguments of commands.",
    ),
    Command::new("command|list", -2, FLAGS, list).tips(UNORDERED).doc(
        "7.0.0",
        "[FILTERBY <MODULE name|ACLCAT category|PATTERN pattern>]",
        "Returns the names of commands and subcommands.",
    ),
    Command::new("command|getkeys", -3, FLAGS, getkeys).doc(
        "2.8.13",
        "command [arg [arg ...]]",
        "Picks out the keys of a request.",
    ),
    Command::new("command|getkeysandflags", -3, FLAGS, getkeysandflags).doc(
        "7.0.0",
        "command [arg [arg ...]]",
        "Picks out the keys of a request, with what it does to each.",
    ),
];

/// A command that `rename-command` has renamed or removed is not, so its new name stays secret.
fn is_public(table: &CommandTable, command: Resolved) -> bool {
    let top = command.parent.map_or(command, |parent| table.get(parent));
    table.callable(top.name.as_bytes()).is_some_and(|found| found.id == top.id)
}

fn top_level(table: &CommandTable) -> impl Iterator<Item = Resolved> {
    table.all().filter(|command| command.parent.is_none() && is_public(table, *command))
}

/// The commands that `names` asks for, which is all of them if it is empty.
fn chosen(table: &CommandTable, names: &mut Args<'_>) -> Result<Vec<Option<Resolved>>> {
    // A few bytes of request can name a container, whose description takes kilobytes.
    crate::context::check_generated_reply(names.len().saturating_mul(8 << 10))?;
    if names.peek().is_none() {
        return Ok(top_level(table).map(Some).collect());
    }
    Ok(names
        .map(|name| table.declared(name).filter(|command| is_public(table, *command)))
        .collect())
}

fn count(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.integer(top_level(cx.commands).count());
    Ok(())
}

fn info(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let commands = chosen(cx.commands, args)?;
    cx.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => describe(cx.reply, cx.commands, command),
            None => cx.reply.null(),
        }
    }
    Ok(())
}

fn docs(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let commands: Vec<_> = chosen(cx.commands, args)?.into_iter().flatten().collect();
    docs::write_all(cx.reply, cx.commands, &commands);
    Ok(())
}

fn list(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let table = cx.commands;
    let mut commands: Vec<_> = table.all().filter(|command| is_public(table, *command)).collect();
    if args.len() == 3 && args.keyword("FILTERBY") {
        match (args.bytes()?.to_ascii_uppercase().as_slice(), args.bytes()?) {
            (b"MODULE", _) => commands.clear(),
            (b"PATTERN", pattern) => {
                commands.retain(|command| glob::matches_any_case(pattern, command.name.as_bytes()))
            }
            (b"ACLCAT", name) => {
                let category =
                    Categories::from_name(&String::from_utf8_lossy(name).to_ascii_uppercase());
                commands.retain(|command| {
                    table.categories(*command).intersects(category.unwrap_or_default())
                });
            }
            _ => return Err(Error::Syntax),
        }
    }
    args.finish()?;
    cx.reply.bulks(commands.iter().map(|command| command.name));
    Ok(())
}

/// The keys of the request that `args` holds, each with its flags.
fn keys_in<'a>(table: &CommandTable, args: &Args<'a>) -> Result<Vec<(&'a [u8], KeyFlags)>> {
    let words: Vec<_> = args.clone().collect();
    let mut request = OwnedArgs::default();
    words.iter().for_each(|word| request.push(word));
    let command =
        table.resolve(request.as_args()).ok_or(Error::Message("Invalid command specified"))?;
    if command.key_specs.iter().all(|spec| spec.flags.contains(KeyFlags::NOT_KEY)) {
        return Err(Error::Message("The command has no key arguments"));
    } else if !command.takes(words.len()) {
        return Err(Error::Message("Invalid number of arguments specified for command"));
    }
    let keys = command.keys_of(request.as_args()).unwrap_or_default();
    if keys.is_empty() && !command.flags.contains(Flags::NO_MANDATORY_KEYS) {
        return Err(Error::Message("Invalid arguments specified for command"));
    }
    Ok(keys
        .into_iter()
        .filter_map(|KeyUse { index, flags }| Some((*words.get(index)?, flags)))
        .collect())
}

fn getkeys(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.bulks(keys_in(cx.commands, args)?.into_iter().map(|(key, _)| key));
    Ok(())
}

fn getkeysandflags(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let keys = keys_in(cx.commands, args)?;
    cx.reply.array(keys.len());
    for (key, flags) in keys {
        cx.reply.array(2);
        cx.reply.bulk(key);
        names_as_set(cx.reply, description::key_flag_names(flags));
    }
    Ok(())
}
