//! What a connection sends to the executor: the commands that its reads brought, already parsed,
//! looked up and hashed. The same batch goes back and forth, so its buffers are reused.

use bytes::BytesMut;
use ochre_commands::{Begin, CommandTable, Find, KeySpec, RawArgs, Resolved};
use ochre_dataset::partition;
use ochre_protocol::{Limits, ProtocolError, Reply, Requests};
use ochre_storage::table::Table;
use ochre_storage::{Entry, KeyHash, Lookup, prefetch};

use super::routing::Target;

/// Keys are prefetched for this many commands in one tight loop. A prefetch that misses the TLB
/// holds up the instructions behind it, so only prefetches that stand together overlap.
pub(crate) const PREFETCH_GROUP: usize = 16;

/// A command, with the work that its connection's task has done on it.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) args: RawArgs<'a>,
    pub(crate) command: Option<Resolved>,
    /// The hash of the argument at index 1, if that is a key.
    pub(crate) first_hash: Option<KeyHash>,
    /// In a cluster, the slot of its keys.
    pub(crate) target: Option<Target>,
}

/// What the connection's task has worked out about a command.
#[derive(Clone, Copy)]
struct Route {
    command: Option<Resolved>,
    lookup: Option<Lookup>,
    target: Option<Target>,
}

#[derive(Default)]
pub struct Batch {
    pub requests: Requests,
    /// An empty buffer, for the executor to write the replies into.
    pub spare: Reply,
    /// Bytes that the connection has read since its last batch.
    pub bytes_read: usize,
    routes: Vec<Route>,
    /// Clients tend to repeat a command.
    last_lookup: Option<(u64, Resolved)>,
    /// How many commands have run.
    done: usize,
    /// Input that is not RESP. It is reported in a batch of its own.
    pub(crate) error: Option<ProtocolError>,
}

impl Batch {
    /// Whether the executor has anything to do for this batch.
    #[inline]
    pub fn has_work(&self) -> bool {
        self.done < self.routes.len() || self.error.is_some()
    }

    /// Drops the commands if they have all run, which frees the input that they point into.
    /// Returns whether there were any.
    pub fn clear_finished(&mut self) -> bool {
        let finished = !self.routes.is_empty() && !self.has_work();
        if finished {
            self.requests.clear();
            self.routes.clear();
            self.done = 0;
        }
        finished
    }

    /// Takes the whole commands out of `input`. The batch must be cleared and have no work.
    pub fn fill(&mut self, input: &mut BytesMut, limits: Limits, commands: &CommandTable) {
        self.error = self.requests.parse(input, limits).err();
        for index in 0..self.requests.len() {
            let args = self.requests.command(index);
            let name = args.get(0).and_then(short_name);
            let command = match self.last_lookup {
                Some((last, command)) if Some(last) == name => Some(command),
                _ => {
                    let command = commands.resolve(args);
                    let is_plain =
                        |found: &Resolved| found.parent.is_none() && !found.has_subcommands;
                    self.last_lookup = name.zip(command.filter(is_plain));
                    command
                }
            };
            let keyed = |command: Resolved| {
                matches!(
                    command.key_specs,
                    [KeySpec { begin: Begin::Index(1), find: Find::Range { .. }, .. }, ..]
                )
            };
            let key = args.get(1).filter(|_| command.is_some_and(keyed));
            let (mut hash, mut target) = (key.map(KeyHash::of), None);
            if commands.is_for_cluster {
                target = command.and_then(|command| Target::of(&command, args));
                let slot = target.filter(|target| !target.is_split).map(|target| target.slot);
                hash = hash.zip(slot).map(|(hash, slot)| hash.with_partition(partition(slot)));
            }
            let member = command.and_then(|command| args.get(command.member_index?.into()));
            let lookup = hash.map(|key| Lookup { key, member: member.map(KeyHash::of) });
            self.routes.push(Route { command, lookup, target });
        }
    }

    pub(crate) fn remaining(&self) -> usize {
        self.routes.len() - self.done
    }

    #[inline]
    pub(crate) fn current(&self) -> Option<Request<'_>> {
        let Route { command, lookup, target } = *self.routes.get(self.done)?;
        let first_hash = lookup.map(|lookup| lookup.key);
        Some(Request { args: self.requests.command(self.done), command, first_hash, target })
    }

    #[inline]
    pub(crate) fn advance(&mut self) {
        self.done += 1;
    }

    /// Those of the next group of commands.
    #[inline]
    pub(crate) fn upcoming(&self) -> impl Iterator<Item = Lookup> + Clone {
        self.routes[self.done..].iter().take(PREFETCH_GROUP).filter_map(|route| route.lookup)
    }

    /// Prefetches at the start of each group but the first, which the turn has seen to.
    #[inline]
    pub(crate) fn prefetch(&self, table: &Table<Entry>) {
        if self.done.is_multiple_of(PREFETCH_GROUP) && self.done > 0 {
            prefetch(self.upcoming().map(|lookup| (table, lookup)));
        }
    }
}

/// A name of up to seven bytes, with its length, as one number.
#[inline]
fn short_name(name: &[u8]) -> Option<u64> {
    (name.len() < 8).then(|| name.iter().fold(1, |all, byte| all << 8 | u64::from(*byte)))
}
