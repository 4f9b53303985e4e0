//! The declaration of a command. Arity errors, ACL, refusals, HELP, COMMAND and the manual all
//! derive from it.

mod flags;
mod keys;
mod table;

pub(crate) use self::flags::{Categories, Flags, KeyFlags, categories, flags, key_flags};
pub(crate) use self::keys::{Begin, Find, KeySpec, KeyUse};
pub use self::table::CommandTable;
pub(crate) use self::table::{CommandId, Resolved};
use crate::args::{Args, RawArgs};
use crate::context::Context;
use crate::error::{Error, Result};
use crate::server::Server;

pub(crate) type Handler = fn(&mut Context<'_>, &mut Args<'_>) -> Result;

/// The commands of one file, and what they have in common.
pub(crate) struct Family {
    /// The group in COMMAND DOCS and the manual, such as `string` or `sorted-set`.
    pub(crate) group: &'static str,
    /// Every command of the family is in these.
    pub(crate) categories: Categories,
    pub(crate) commands: &'static [Command],
}

#[derive(Clone, Copy)]
pub(crate) struct Command {
    /// In lower case. A subcommand is `parent|child`, and may be declared in any family.
    pub(crate) name: &'static str,
    /// The number of arguments with the name; if negative, the least number.
    pub(crate) arity: i32,
    pub(crate) flags: Flags,
    pub(crate) handler: Handler,
    pub(crate) key_specs: &'static [KeySpec],
    /// The index of the argument that it first looks for inside its key's value, to prefetch it.
    pub(crate) member_index: Option<u8>,
    /// Hints for cluster clients, such as `request_policy:all_shards`.
    pub(crate) tips: &'static [&'static str],
    /// The Redis version that introduced the command.
    pub(crate) since: &'static str,
    /// The arguments after the name, such as `key value [NX|XX]`.
    pub(crate) syntax: &'static str,
    pub(crate) summary: &'static str,
    /// Beyond the family's, and those that the flags imply.
    extra_categories: Categories,
    key_finder: Option<fn(RawArgs<'_>, &mut Vec<KeyUse>)>,
    secret_finder: Option<fn(RawArgs<'_>, usize) -> bool>,
    flag_finder: Option<fn(&Server, RawArgs<'_>, Flags) -> Flags>,
}

impl Command {
    pub(crate) const fn new(
        name: &'static str,
        arity: i32,
        flags: Flags,
        handler: Handler,
    ) -> Self {
        Self {
            name,
            arity,
            flags,
            handler,
            key_specs: &[],
            member_index: None,
            tips: &[],
            since: "",
            syntax: "",
            summary: "",
            extra_categories: Categories::empty(),
            key_finder: None,
            secret_finder: None,
            flag_finder: None,
        }
    }

    /// A command that only holds subcommands.
    pub(crate) const fn container(name: &'static str) -> Self {
        Self::new(name, -2, Flags::empty(), |_, _| Err(Error::Arity))
    }

    /// The subcommand `parent|help`, which lists its siblings.
    pub(crate) const fn help(name: &'static str, since: &'static str) -> Self {
        Self::new(name, 2, flags![LOADING | STALE], table::help).doc(
            since,
            "",
            "Lists the subcommands.",
        )
    }

    pub(crate) const fn doc(
        self,
        since: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Self {
        Self { since, syntax, summary, ..self }
    }

    pub(crate) const fn keys(self, key_specs: &'static [KeySpec]) -> Self {
        Self { key_specs, ..self }
    }

    pub(crate) const fn member_at(self, index: u8) -> Self {
        Self { member_index: Some(index), ..self }
    }

    pub(crate) const fn categories(self, extra_categories: Categories) -> Self {
        Self { extra_categories, ..self }
    }

    pub(crate) const fn tips(self, tips: &'static [&'static str]) -> Self {
        Self { tips, ..self }
    }

    /// For a command whose keys, or their flags, the specifications cannot tell exactly.
    pub(crate) const fn find_keys_with(self, finder: fn(RawArgs<'_>, &mut Vec<KeyUse>)) -> Self {
        Self { key_finder: Some(finder), ..self }
    }

    /// `finder` says whether the argument at an index must stay out of SLOWLOG and MONITOR.
    pub(crate) const fn secrets(self, finder: fn(RawArgs<'_>, usize) -> bool) -> Self {
        Self { secret_finder: Some(finder), ..self }
    }

    /// For a command whose flags depend on its arguments, as those of a script do.
    pub(crate) const fn find_flags_with(
        self,
        finder: fn(&Server, RawArgs<'_>, Flags) -> Flags,
    ) -> Self {
        Self { flag_finder: Some(finder), ..self }
    }

    #[inline]
    pub(crate) fn takes(&self, count: usize) -> bool {
        let least = self.arity.unsigned_abs() as usize;
        count == least || self.arity < 0 && count > least
    }

    #[inline]
    pub(crate) fn flags_for(&self, server: &Server, args: RawArgs<'_>) -> Flags {
        self.flag_finder.map_or(self.flags, |finder| finder(server, args, self.flags))
    }

    /// The keys and shard channels of a request of the right arity. `None` if its arguments make no
    /// sense, in which case the handler refuses them too.
    pub(crate) fn keys_of(&self, args: RawArgs<'_>) -> Option<Vec<KeyUse>> {
        let mut keys = Vec::new();
        match self.key_finder {
            Some(finder) => finder(args, &mut keys),
            None => self.key_specs.iter().try_for_each(|spec| spec.collect(args, &mut keys))?,
        }
        Some(keys)
    }

    /// The key of a command that always has exactly one, at the same place.
    #[inline]
    pub(crate) fn only_key(&self) -> Option<KeyUse> {
        match *self.key_specs {
            [KeySpec { begin: Begin::Index(index), find: Find::Range { last: 0, .. }, flags }] => {
                Some(KeyUse { index, flags })
            }
            _ => None,
        }
    }

    /// The keys themselves, without shard channels.
    pub(crate) fn key_names<'a>(
        &self,
        args: RawArgs<'a>,
    ) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let keys = self.keys_of(args).into_iter().flatten();
        let keys = keys.filter(|key| !key.flags.contains(KeyFlags::NOT_KEY));
        keys.filter_map(move |key| args.get(key.index))
    }

    /// The arguments as SLOWLOG and MONITOR may show them.
    pub(crate) fn redacted<'a>(
        &self,
        args: RawArgs<'a>,
    ) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
        let finder = self.secret_finder;
        let is_secret = move |index| finder.is_some_and(|finder| finder(args, index));
        args.iter()
            .enumerate()
            .map(move |(index, arg)| if is_secret(index) { b"(redacted)" } else { arg })
    }
}
