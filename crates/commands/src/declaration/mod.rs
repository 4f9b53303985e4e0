//! The declaration of a command. Arity errors, ACL, refusals, HELP, COMMAND and the manual all
//! derive from it.

mod flags;
mod keys;

use ochre_protocol::Args as RawArgs;

pub use self::flags::{Categories, Flags, KeyFlags};
pub use self::keys::{Begin, Find, KeySpec, KeyUse};

/// The three separate spaces of names for messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];
}

/// How a command's first argument gives the script that it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptBy {
    Source,
    Digest,
    FunctionName,
}

#[derive(Clone, Copy)]
pub struct Declaration {
    /// In lower case. A subcommand is `parent|child`, and may be declared in any family.
    pub name: &'static str,
    /// The number of arguments with the name; if negative, the least number.
    pub arity: i32,
    pub flags: Flags,
    pub key_specs: &'static [KeySpec],
    /// The index of the argument that it first looks for inside its key's value, to prefetch it.
    pub member_index: Option<u8>,
    /// Hints for cluster clients, such as `request_policy:all_shards`.
    pub tips: &'static [&'static str],
    /// The Redis version that introduced the command.
    pub since: &'static str,
    /// The arguments after the name, such as `key value [NX|XX]`.
    pub syntax: &'static str,
    pub summary: &'static str,
    /// The kind of channel that its first arguments name, and how many do, if using them takes a
    /// right. Leaving takes none.
    pub channels: Option<(Topic, usize)>,
    /// The script that it runs, whose own flags then count in place of `flags`.
    pub script: Option<ScriptBy>,
    /// Beyond the family's, and those that the flags imply.
    pub(crate) extra_categories: Categories,
    pub(crate) key_finder: Option<fn(RawArgs<'_>, &mut Vec<KeyUse>)>,
    pub(crate) secret_finder: Option<fn(RawArgs<'_>, usize) -> bool>,
}

impl Declaration {
    pub(crate) const fn new(name: &'static str, arity: i32, flags: Flags) -> Self {
        Self {
            name,
            arity,
            flags,
            key_specs: &[],
            member_index: None,
            tips: &[],
            since: "",
            syntax: "",
            summary: "",
            channels: None,
            script: None,
            extra_categories: Categories::empty(),
            key_finder: None,
            secret_finder: None,
        }
    }

    #[inline]
    pub fn takes(&self, count: usize) -> bool {
        let least = self.arity.unsigned_abs() as usize;
        count == least || self.arity < 0 && count > least
    }

    /// The name as the client spelled it, unless `rename-command` made it another.
    #[inline]
    pub fn name_for_log<'a>(&self, args: RawArgs<'a>) -> &'a [u8] {
        let called = args.get(0).unwrap_or_default();
        let declared = self.name.as_bytes().split(|byte| *byte == b'|').next().unwrap_or_default();
        if declared.eq_ignore_ascii_case(called) { called } else { declared }
    }

    /// The keys and shard channels of a request of the right arity. `None` if its arguments make no
    /// sense, in which case the handler refuses them too.
    pub fn keys_of(&self, args: RawArgs<'_>) -> Option<Vec<KeyUse>> {
        let mut keys = Vec::new();
        match self.key_finder {
            Some(finder) => finder(args, &mut keys),
            None => self.key_specs.iter().try_for_each(|spec| spec.collect(args, &mut keys))?,
        }
        Some(keys)
    }

    /// The key of a command that always has exactly one, at the same place.
    #[inline]
    pub fn only_key(&self) -> Option<KeyUse> {
        match *self.key_specs {
            [KeySpec { begin: Begin::Index(index), find: Find::Range { last: 0, .. }, flags }] => {
                Some(KeyUse { index, flags })
            }
            _ => None,
        }
    }

    /// The keys themselves, without shard channels.
    pub fn key_names<'a>(&self, args: RawArgs<'a>) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let keys = self.keys_of(args).into_iter().flatten();
        let keys = keys.filter(|key| !key.flags.contains(KeyFlags::NOT_KEY));
        keys.filter_map(move |key| args.get(key.index))
    }

    /// The arguments as SLOWLOG and MONITOR may show them.
    pub fn redacted<'a>(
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
