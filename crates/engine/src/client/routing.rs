//! What a cluster needs to route a request. A connection's task works out where its keys point, so
//! the executor only has to look the slot up.

use ochre_commands::{Declaration, KeyFlags, RawArgs};
use ochre_protocol::Slot;

/// The slots of the keys and shard channels of a command, or of a whole transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    /// That of the first.
    pub(crate) slot: Slot,
    /// Another has another slot.
    pub(crate) is_split: bool,
    /// Not all of them are shard channels.
    pub(crate) has_keys: bool,
}

impl Target {
    /// `None` if the request names no key, or is too malformed to tell.
    #[inline]
    pub(crate) fn of(command: &Declaration, args: RawArgs<'_>) -> Option<Self> {
        let single = |index, flags: KeyFlags| {
            let has_keys = !flags.contains(KeyFlags::NOT_KEY);
            Some(Self { slot: Slot::of(args.get(index)?), is_split: false, has_keys })
        };
        if let Some(key) = command.only_key() {
            return single(key.index, key.flags);
        } else if command.key_specs.is_empty() || !command.takes(args.len()) {
            return None;
        }
        command.keys_of(args)?.iter().map(|key| single(key.index, key.flags)).fold(None, Self::join)
    }

    pub(crate) fn join(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        let (Some(first), Some(second)) = (first, second) else { return first.or(second) };
        Some(Self {
            slot: first.slot,
            is_split: first.is_split | second.is_split | (first.slot != second.slot),
            has_keys: first.has_keys | second.has_keys,
        })
    }
}

/// What a client has said about how it wants to be routed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Routing {
    /// ASKING, which lasts for the next command or transaction.
    pub(crate) asking: bool,
    /// READONLY: a replica may answer reads.
    pub(crate) reads_from_replica: bool,
}
