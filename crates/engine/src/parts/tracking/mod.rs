//! Client-side caching: which clients may hold a copy of which keys, and telling them of changes.
//!
//! An invalidation is written to the client's output, or waits behind the reply of its running
//! command, so it never overtakes the reply that it invalidates.

pub(crate) mod commands;

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexMap;
use ochre_commands::{Flags, RawArgs, Resolved};
use ochre_config::Config;
use ochre_storage::{HashMap, Seeded};

use crate::client::{Client, ClientId, Clients};
use crate::parts::pubsub::PubSub;

/// The most keys that one turn drops from a table that is over its limit, beyond those it added.
const TRIM_PER_TURN: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Every key that the client reads.
    Reads,
    /// Reads after CLIENT CACHING YES.
    OptIn,
    /// Reads but those after CLIENT CACHING NO.
    OptOut,
    /// Every key under the client's prefixes.
    Broadcast,
}

type Name = Box<[u8]>;

pub(crate) struct Tracker {
    pub(crate) mode: Mode,
    pub(crate) redirect: Option<ClientId>,
    pub(crate) redirect_broken: bool,
    /// Leave out the client's own changes.
    pub(crate) no_loop: bool,
    /// CLIENT CACHING was the last command.
    pub(crate) exception: bool,
    pub(crate) prefixes: BTreeSet<Name>,
}

#[derive(Default)]
struct Broadcast {
    listeners: BTreeSet<ClientId>,
    /// The keys changed in this turn, each with its author if it had only one.
    changed: BTreeMap<Name, Option<ClientId>>,
}

#[derive(Default)]
pub(crate) struct Tracking {
    trackers: HashMap<ClientId, Tracker>,
    /// Keys of all databases together. A client that has gone stays until the key is next invalidated.
    readers: IndexMap<Name, BTreeSet<ClientId>, Seeded>,
    broadcasts: BTreeMap<Name, Broadcast>,
    has_broadcasts_due: bool,
    added_this_turn: usize,
}

impl Tracking {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.trackers.is_empty()
    }

    pub(crate) fn client_count(&self) -> usize {
        self.trackers.len()
    }

    pub(crate) fn key_count(&self) -> usize {
        self.readers.len()
    }

    /// Pairs of a key and a client.
    pub(crate) fn item_count(&self) -> usize {
        self.readers.values().map(BTreeSet::len).sum()
    }

    pub(crate) fn prefix_count(&self) -> usize {
        self.broadcasts.len()
    }

    pub(crate) fn tracker(&self, id: ClientId) -> Option<&Tracker> {
        self.trackers.get(&id)
    }

    pub(crate) fn tracker_mut(&mut self, id: ClientId) -> Option<&mut Tracker> {
        self.trackers.get_mut(&id)
    }

    /// A client that is tracking already keeps its prefixes.
    pub(crate) fn enable(&mut self, id: ClientId, mut tracker: Tracker) {
        for prefix in &tracker.prefixes {
            self.broadcasts.entry(prefix.clone()).or_default().listeners.insert(id);
        }
        tracker.prefixes.extend(self.trackers.remove(&id).into_iter().flat_map(|old| old.prefixes));
        self.trackers.insert(id, tracker);
    }

    pub(crate) fn disable(&mut self, id: ClientId) {
        let Some(tracker) = self.trackers.remove(&id) else { return };
        for prefix in tracker.prefixes {
            if self
                .broadcasts
                .get_mut(&prefix)
                .is_some_and(|b| b.listeners.remove(&id) && b.listeners.is_empty())
            {
                self.broadcasts.remove(&prefix);
            }
        }
        if self.trackers.is_empty() {
            self.readers = IndexMap::default();
        }
    }

    /// Remembers the keys of a command that has run. A script's reads are noted one by one.
    pub(crate) fn note_read(&mut self, id: ClientId, command: Resolved, args: RawArgs<'_>) {
        let caches = |tracker: &Tracker| match tracker.mode {
            Mode::Reads => true,
            Mode::OptIn => tracker.exception,
            Mode::OptOut => !tracker.exception,
            Mode::Broadcast => false,
        };
        let reads = command.flags & (Flags::READONLY | Flags::NO_MANDATORY_KEYS) == Flags::READONLY;
        if reads && self.trackers.get(&id).is_some_and(caches) {
            for key in
                command.keys_of(args).into_iter().flatten().filter_map(|key| args.get(key.index))
            {
                self.readers.entry(key.into()).or_default().insert(id);
                self.added_this_turn += 1;
            }
        }
    }

    /// CLIENT CACHING holds for the next command, or for the whole of a transaction.
    pub(crate) fn end_command(&mut self, client: &Client, command: Option<Resolved>) {
        let lasts = client.transaction.is_some()
            || command.is_some_and(|command| command.flags.contains(Flags::SETS_CACHING));
        if let Some(tracker) = self.trackers.get_mut(&client.id).filter(|_| !lasts) {
            tracker.exception = false;
        }
    }

    pub(crate) fn invalidate(
        &mut self,
        key: &[u8],
        author: Option<ClientId>,
        clients: &mut Clients,
        pubsub: &PubSub,
    ) {
        for (_, broadcast) in
            self.broadcasts.iter_mut().filter(|(prefix, _)| key.starts_with(prefix))
        {
            let sole_author = broadcast.changed.entry(key.into()).or_insert(author);
            sole_author.take_if(|first| Some(*first) != author);
            self.has_broadcasts_due = true;
        }
        if let Some(readers) = self.readers.swap_remove(key) {
            self.tell_readers(key, readers, author, clients, pubsub);
        }
    }

    fn tell_readers(
        &mut self,
        key: &[u8],
        readers: BTreeSet<ClientId>,
        author: Option<ClientId>,
        clients: &mut Clients,
        pubsub: &PubSub,
    ) {
        for id in readers {
            let Some(tracker) = self.trackers.get_mut(&id) else { continue };
            if tracker.mode != Mode::Broadcast && !(tracker.no_loop && author == Some(id)) {
                tracker.send(id, Some(&[key]), clients, pubsub);
            }
        }
    }

    pub(crate) fn invalidate_all(&mut self, clients: &mut Clients, pubsub: &PubSub) {
        self.trackers.iter_mut().for_each(|(id, tracker)| tracker.send(*id, None, clients, pubsub));
        self.readers = IndexMap::default();
    }

    /// Sends this turn's broadcasts, and keeps the table within `tracking-table-max-keys`.
    #[inline]
    pub(crate) fn end_turn(&mut self, config: &Config, clients: &mut Clients, pubsub: &PubSub) {
        if std::mem::take(&mut self.has_broadcasts_due) {
            self.broadcast(clients, pubsub);
        }
        let limit = config.tracking_table_max_keys;
        let excess = if limit == 0 { 0 } else { self.readers.len().saturating_sub(limit) };
        for _ in 0..excess.min(std::mem::take(&mut self.added_this_turn) + TRIM_PER_TURN) {
            if let Some((key, readers)) =
                self.readers.swap_remove_index(fastrand::usize(..self.readers.len()))
            {
                self.tell_readers(&key, readers, None, clients, pubsub);
            }
        }
    }

    fn broadcast(&mut self, clients: &mut Clients, pubsub: &PubSub) {
        for broadcast in
            self.broadcasts.values_mut().filter(|broadcast| !broadcast.changed.is_empty())
        {
            let changed = std::mem::take(&mut broadcast.changed);
            for id in &broadcast.listeners {
                let Some(tracker) = self.trackers.get_mut(id) else { continue };
                let wanted = changed
                    .iter()
                    .filter(|(_, author)| !(tracker.no_loop && **author == Some(*id)));
                let keys: Vec<_> = wanted.map(|(key, _)| &key[..]).collect();
                if !keys.is_empty() {
                    tracker.send(*id, Some(&keys), clients, pubsub);
                }
            }
        }
    }
}

impl Tracker {
    /// No `keys` means all of them.
    fn send(
        &mut self,
        id: ClientId,
        keys: Option<&[&[u8]]>,
        clients: &mut Clients,
        pubsub: &PubSub,
    ) {
        let target = self.redirect.unwrap_or(id);
        if !clients.contains(target) {
            self.redirect_broken = true;
            if let Some(reply) = clients.pushes(id).filter(|reply| reply.is_resp3()) {
                reply.push(2);
                reply.bulk("tracking-redir-broken");
                reply.integer(target.0);
            }
            return;
        }
        let Some(reply) = clients.pushes(target) else { return };
        let head: &[&str] = match reply.is_resp3() {
            true => &["invalidate"],
            false if self.redirect.is_some() && pubsub.is_subscriber(target) => {
                &["message", "__redis__:invalidate"]
            }
            // A RESP2 connection would take the message for a reply.
            false => return,
        };
        reply.push(head.len() + 1);
        head.iter().for_each(|part| reply.bulk(part));
        match keys {
            Some(keys) => reply.bulks(keys),
            None => reply.null(),
        }
    }
}

/// -1 when tracking is off, and 0 when it is not redirected.
pub(crate) fn redirect_number(tracker: Option<&Tracker>) -> i64 {
    tracker.map_or(-1, |tracker| tracker.redirect.map_or(0, |id| id.0 as i64))
}
