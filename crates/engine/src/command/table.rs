//! Finds a command by name. Connection tasks share the table, so the executor does no lookups.

use std::ops::Deref;

use foldhash::HashMap;
use ochre_config::{CommandRename, Config};

use super::{Categories, Command, Family};
use crate::args::{Args, RawArgs};
use crate::commands::{families, sentinel};
use crate::context::Context;
use crate::error::{Error, Result};

/// A dense index over commands and subcommands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CommandId(pub(crate) u16);

/// A command with its place in the table.
#[derive(Clone, Copy)]
pub(crate) struct Resolved {
    command: &'static Command,
    pub(crate) id: CommandId,
    /// The container that this is a subcommand of.
    pub(crate) parent: Option<CommandId>,
    pub(crate) has_subcommands: bool,
}

impl Deref for Resolved {
    type Target = Command;

    #[inline]
    fn deref(&self) -> &Command {
        self.command
    }
}

pub struct CommandTable {
    /// Indexed by [`CommandId`], in order of name.
    rows: Vec<(Resolved, &'static Family)>,
    /// What clients may call, after `rename-command`.
    callable: HashMap<Box<[u8]>, Resolved>,
    /// Whether requests need their slots worked out.
    pub(crate) is_for_cluster: bool,
}

impl CommandTable {
    /// The commands of a data node. The error is for the operator.
    pub fn new(renames: &[CommandRename]) -> std::result::Result<Self, String> {
        let mut table = Self::of_data_node();
        renames.iter().try_for_each(|rename| table.rename(rename))?;
        Ok(table)
    }

    /// The commands of a data node or of a sentinel, whichever `config` asks for.
    pub fn configured(config: &Config) -> std::result::Result<Self, String> {
        let mut table = if config.sentinel_mode {
            Self::of(sentinel::commands().collect())
        } else {
            Self { is_for_cluster: config.cluster_enabled, ..Self::of_data_node() }
        };
        for rename in &config.rename_command {
            let origin = config.origins.of_item(rename);
            table.rename(rename).map_err(|problem| format!("{origin}: {problem}"))?;
        }
        Ok(table)
    }

    fn of_data_node() -> Self {
        let members = |family: &'static Family| family.commands.iter().map(move |c| (c, family));
        Self::of(families().flat_map(members).collect())
    }

    fn of(mut declared: Vec<(&'static Command, &'static Family)>) -> Self {
        declared.sort_by_key(|(command, _)| command.name);
        let parent_of = |command: &Command| {
            let (parent, _) = command.name.split_once('|')?;
            let index = declared.binary_search_by_key(&parent, |(command, _)| command.name);
            Some(CommandId(index.expect("every subcommand has a container") as u16))
        };
        let parents: Vec<_> = declared.iter().map(|(command, _)| parent_of(command)).collect();
        let rows = declared.iter().zip(&parents).enumerate().map(
            |(index, ((command, family), parent))| {
                let id = CommandId(index as u16);
                let has_subcommands = parents.contains(&Some(id));
                (Resolved { command, id, parent: *parent, has_subcommands }, *family)
            },
        );
        let mut table =
            Self { rows: rows.collect(), callable: HashMap::default(), is_for_cluster: false };
        let top_level = table.all().filter(|command| command.parent.is_none());
        table.callable =
            top_level.map(|command| (command.name.as_bytes().into(), command)).collect();
        table
    }

    /// The error never has the new name, which is a secret.
    fn rename(&mut self, rename: &CommandRename) -> std::result::Result<(), String> {
        let (old, new) = (rename.command.escape_ascii(), rename.new_name.to_ascii_lowercase());
        let problem = match self.callable.remove(&*rename.command.to_ascii_lowercase()) {
            None if self.callable(&new).is_some() => {
                "no such command; give the command first, and then its new name".into()
            }
            None => format!("no such command '{old}'; correct the name, or remove the line"),
            Some(_) if new.is_empty() => return Ok(()),
            Some(command) => match self.callable.insert(new.into(), command) {
                Some(_) => format!("the new name for '{old}' is already a command; choose another"),
                None => return Ok(()),
            },
        };
        Err(format!("rename-command: {problem}"))
    }

    /// Every command and subcommand, in order of name and of id.
    pub(crate) fn all(&self) -> impl ExactSizeIterator<Item = Resolved> + Clone {
        self.rows.iter().map(|(command, _)| *command)
    }

    pub(crate) fn get(&self, id: CommandId) -> Resolved {
        self.rows[usize::from(id.0)].0
    }

    pub(crate) fn subcommands(&self, parent: CommandId) -> impl Iterator<Item = Resolved> + Clone {
        self.all().skip(parent.0.into()).filter(move |command| command.parent == Some(parent))
    }

    pub(crate) fn group(&self, command: Resolved) -> &'static str {
        self.rows[usize::from(command.id.0)].1.group
    }

    pub(crate) fn categories(&self, command: Resolved) -> Categories {
        let is_container = command.has_subcommands && command.arity == -2;
        let family = self.rows[usize::from(command.id.0)].1.categories;
        let shared = if is_container { Categories::empty() } else { family };
        command.flags.categories(shared | command.extra_categories)
    }

    /// A command or a `parent|child` by its declared name, whatever it has been renamed to.
    pub(crate) fn declared(&self, name: &[u8]) -> Option<Resolved> {
        let name = name.to_ascii_lowercase();
        let index = self
            .rows
            .binary_search_by_key(&&name[..], |(command, _)| command.command.name.as_bytes());
        Some(self.rows[index.ok()?].0)
    }

    /// A top-level command by the name under which clients call it.
    #[inline]
    pub(crate) fn callable(&self, name: &[u8]) -> Option<Resolved> {
        let mut buffer = [0; 32];
        let Some(lower) = buffer.get_mut(..name.len()) else {
            return self.callable.get(&*name.to_ascii_lowercase()).copied();
        };
        lower.iter_mut().zip(name).for_each(|(lower, byte)| *lower = byte.to_ascii_lowercase());
        self.callable.get(&*lower).copied()
    }

    /// The command or subcommand that a request names. Its arity is not checked.
    #[inline]
    pub(crate) fn resolve(&self, args: RawArgs<'_>) -> Option<Resolved> {
        let command = self.callable(args.get(0)?)?;
        match args.get(1) {
            Some(child) if command.has_subcommands => self.subcommand(command, child),
            _ => Some(command),
        }
    }

    /// As [`Self::resolve`], but declared names come first. Redis logs the names that it was
    /// called by, so those are understood too.
    pub(crate) fn resolve_logged(&self, args: RawArgs<'_>) -> Option<Resolved> {
        let name = args.get(0)?;
        let command = match self.callable(name) {
            Some(command) if command.name.as_bytes().eq_ignore_ascii_case(name) => command,
            renamed => self.declared(name).filter(|it| it.parent.is_none()).or(renamed)?,
        };
        match args.get(1) {
            Some(child) if command.has_subcommands => self.subcommand(command, child),
            _ => Some(command),
        }
    }

    pub(crate) fn subcommand(&self, parent: Resolved, child: &[u8]) -> Option<Resolved> {
        let is_child = |found: &Resolved| {
            found.name.as_bytes()[parent.name.len() + 1..].eq_ignore_ascii_case(child)
        };
        self.subcommands(parent.id).find(is_child)
    }

    /// The error for a request that [`Self::resolve`] does not know.
    pub(crate) fn unknown(&self, args: RawArgs<'_>) -> Error {
        const SHOWN: usize = 128;
        fn cut(arg: &[u8], limit: usize) -> &[u8] {
            &arg[..arg.iter().take(limit).take_while(|byte| **byte != 0).count()]
        }
        let name = args.get(0).unwrap_or_default();
        if let (Some(_), Some(child)) = (self.callable(name), args.get(1)) {
            let help = format!("'. Try {} HELP.", String::from_utf8_lossy(name).to_uppercase());
            return Error::quoting("unknown subcommand '", cut(child, SHOWN), &help);
        }
        let mut shown = Vec::new();
        for arg in args.iter().skip(1) {
            let Some(room @ 1..) = SHOWN.checked_sub(shown.len()) else { break };
            shown.extend([b"'", cut(arg, room), b"' "].concat());
        }
        Error::message(
            [b"unknown command '", cut(name, SHOWN), b"', with args beginning with: ", &shown]
                .concat(),
        )
    }
}

impl Command {
    /// The name as the client spelled it, unless `rename-command` made it another.
    #[inline]
    pub(crate) fn name_for_log<'a>(&self, args: RawArgs<'a>) -> &'a [u8] {
        let called = args.get(0).unwrap_or_default();
        let declared = self.name.as_bytes().split(|byte| *byte == b'|').next().unwrap_or_default();
        if declared.eq_ignore_ascii_case(called) { called } else { declared }
    }
}

pub(super) fn help(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let table = &cx.server.commands;
    let parent = table.resolve(args.raw()).and_then(|help| help.parent).ok_or(Error::Syntax)?;
    cx.reply.array(1 + 2 * table.subcommands(parent).count());
    let name = table.get(parent).name.to_uppercase();
    cx.reply.simple(format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for command in table.subcommands(parent) {
        let child = command.name[name.len() + 1..].to_uppercase();
        cx.reply.simple(format!("{child} {}", command.syntax).trim_end());
        cx.reply.simple(format!("    {}", command.summary));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_declared_once_and_documented() {
        let table = CommandTable::new(&[]).unwrap();
        let names: Vec<_> = table.all().map(|command| command.command.name).collect();
        assert!(names.is_sorted_by(|a, b| a < b));
        for command in table.all() {
            assert_eq!(command.name, command.name.to_lowercase());
            assert!(
                command.summary.ends_with('.') && !command.since.is_empty(),
                "{}",
                command.name
            );
        }
    }
}
