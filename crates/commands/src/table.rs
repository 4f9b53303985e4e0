//! Finds a command by name. Connection tasks share the table, so the executor does no lookups.

use std::ops::Deref;

use ochre_config::{CommandRename, Config};
use ochre_protocol::{Args as RawArgs, Reply};
use ochre_storage::HashMap;

use crate::declaration::{Categories, Declaration};
use crate::error::Error;

/// A dense index over commands and subcommands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CommandId(pub u16);

/// A declaration, with what it takes from its family.
#[derive(Clone, Copy)]
pub struct Listed {
    pub declaration: &'static Declaration,
    pub group: &'static str,
    pub categories: Categories,
}

/// A command with its place in the table.
#[derive(Clone, Copy)]
pub struct Resolved {
    command: &'static Declaration,
    pub id: CommandId,
    /// The container that this is a subcommand of.
    pub parent: Option<CommandId>,
    pub has_subcommands: bool,
}

impl Deref for Resolved {
    type Target = Declaration;

    #[inline]
    fn deref(&self) -> &Declaration {
        self.command
    }
}

/// Its text never has the new name, which is a secret.
#[derive(Debug, thiserror::Error)]
#[error("{origin}: rename-command: {problem}")]
pub struct BadRename {
    origin: String,
    problem: RenameProblem,
}

#[derive(Debug, thiserror::Error)]
enum RenameProblem {
    #[error("no such command; give the command first, and then its new name")]
    Reversed,
    #[error("no such command '{0}'; correct the name, or remove the line")]
    Unknown(String),
    #[error("the new name for '{0}' is already a command; choose another")]
    Taken(String),
}

pub struct CommandTable {
    /// Indexed by [`CommandId`], in order of name.
    rows: Vec<(Resolved, Listed)>,
    /// What clients may call, after `rename-command`.
    callable: HashMap<Box<[u8]>, Resolved>,
    /// Whether requests need their slots worked out.
    pub is_for_cluster: bool,
}

impl CommandTable {
    /// The table of these commands, under the names that `config` gives them.
    pub fn new(listed: impl Iterator<Item = Listed>, config: &Config) -> Result<Self, BadRename> {
        let is_for_cluster = config.cluster_enabled && !config.sentinel_mode;
        let mut table = Self { is_for_cluster, ..Self::of(listed) };
        for rename in &config.rename_command {
            let origin = config.origins.of_item(rename).to_string();
            table.rename(rename).map_err(|problem| BadRename { origin, problem })?;
        }
        Ok(table)
    }

    fn of(listed: impl Iterator<Item = Listed>) -> Self {
        let mut declared: Vec<_> = listed.map(|it| (it.declaration, it)).collect();
        declared.sort_by_key(|(command, _)| command.name);
        let parent_of = |command: &Declaration| {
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

    fn rename(&mut self, rename: &CommandRename) -> Result<(), RenameProblem> {
        let old = || rename.command.escape_ascii().to_string();
        let new = rename.new_name.to_ascii_lowercase();
        match self.callable.remove(&*rename.command.to_ascii_lowercase()) {
            None if self.callable(&new).is_some() => Err(RenameProblem::Reversed),
            None => Err(RenameProblem::Unknown(old())),
            Some(_) if new.is_empty() => Ok(()),
            Some(command) => match self.callable.insert(new.into(), command) {
                Some(_) => Err(RenameProblem::Taken(old())),
                None => Ok(()),
            },
        }
    }

    /// Every command and subcommand, in order of name and of id.
    pub fn all(&self) -> impl ExactSizeIterator<Item = Resolved> + Clone {
        self.rows.iter().map(|(command, _)| *command)
    }

    pub fn get(&self, id: CommandId) -> Resolved {
        self.rows[usize::from(id.0)].0
    }

    pub fn subcommands(&self, parent: CommandId) -> impl Iterator<Item = Resolved> + Clone {
        self.all().skip(parent.0.into()).filter(move |command| command.parent == Some(parent))
    }

    pub fn group(&self, command: Resolved) -> &'static str {
        self.rows[usize::from(command.id.0)].1.group
    }

    pub fn categories(&self, command: Resolved) -> Categories {
        let is_container = command.has_subcommands && command.arity == -2;
        let family = self.rows[usize::from(command.id.0)].1.categories;
        let shared = if is_container { Categories::empty() } else { family };
        command.flags.categories(shared | command.extra_categories)
    }

    /// A command or a `parent|child` by its declared name, whatever it has been renamed to.
    pub fn declared(&self, name: &[u8]) -> Option<Resolved> {
        let name = name.to_ascii_lowercase();
        let index = self
            .rows
            .binary_search_by_key(&&name[..], |(command, _)| command.command.name.as_bytes());
        Some(self.rows[index.ok()?].0)
    }

    /// A top-level command by the name under which clients call it.
    #[inline]
    pub fn callable(&self, name: &[u8]) -> Option<Resolved> {
        let mut buffer = [0; 32];
        let Some(lower) = buffer.get_mut(..name.len()) else {
            return self.callable.get(&*name.to_ascii_lowercase()).copied();
        };
        lower.iter_mut().zip(name).for_each(|(lower, byte)| *lower = byte.to_ascii_lowercase());
        self.callable.get(&*lower).copied()
    }

    /// The command or subcommand that a request names. Its arity is not checked.
    #[inline]
    pub fn resolve(&self, args: RawArgs<'_>) -> Option<Resolved> {
        let command = self.callable(args.get(0)?)?;
        match args.get(1) {
            Some(child) if command.has_subcommands => self.subcommand(command, child),
            _ => Some(command),
        }
    }

    /// As [`Self::resolve`], but declared names come first. Redis logs the names that it was
    /// called by, so those are understood too.
    pub fn resolve_logged(&self, args: RawArgs<'_>) -> Option<Resolved> {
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

    pub fn subcommand(&self, parent: Resolved, child: &[u8]) -> Option<Resolved> {
        let is_child = |found: &Resolved| {
            found.name.as_bytes()[parent.name.len() + 1..].eq_ignore_ascii_case(child)
        };
        self.subcommands(parent.id).find(is_child)
    }

    /// Answers `parent|help`.
    pub fn reply_help(&self, help: Resolved, reply: &mut Reply) {
        let parent = help.parent.expect("HELP is a subcommand");
        reply.array(1 + 2 * self.subcommands(parent).count());
        let name = self.get(parent).name.to_uppercase();
        reply.simple(format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
        for command in self.subcommands(parent) {
            let child = command.name[name.len() + 1..].to_uppercase();
            reply.simple(format!("{child} {}", command.syntax).trim_end());
            reply.simple(format!("    {}", command.summary));
        }
    }

    /// The error for a request that [`Self::resolve`] does not know.
    pub fn unknown(&self, args: RawArgs<'_>) -> Error {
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
