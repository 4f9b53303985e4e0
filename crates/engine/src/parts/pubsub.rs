//! Who subscribes to what, and the delivery of messages.

use bytes::Bytes;
use indexmap::{IndexMap, IndexSet};
use ochre_commands::{Topic, glob};
use ochre_protocol::{LARGE, Reply};
use ochre_storage::{HashMap, Seeded};

use crate::client::{ClientId, Clients};

/// A subscriber's output starts with room for a few small messages, to spare growing it step by step.
const FIRST_PUSHES: usize = 1024;

type Name = Box<[u8]>;

#[derive(Default)]
pub(crate) struct PubSub {
    subscribers: [IndexMap<Name, IndexSet<ClientId, Seeded>, Seeded>; 3],
    subscriptions: HashMap<ClientId, [IndexSet<Name, Seeded>; 3]>,
}

impl PubSub {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.subscriptions.is_empty()
    }

    pub(crate) fn client_count(&self) -> usize {
        self.subscriptions.len()
    }

    pub(crate) fn is_subscriber(&self, id: ClientId) -> bool {
        self.subscriptions.contains_key(&id)
    }

    /// The names that have subscribers.
    pub(crate) fn names(&self, topic: Topic) -> impl ExactSizeIterator<Item = &[u8]> {
        self.subscribers[topic as usize].keys().map(|name| &name[..])
    }

    pub(crate) fn subscriber_count(&self, topic: Topic, name: &[u8]) -> usize {
        self.subscribers[topic as usize].get(name).map_or(0, IndexSet::len)
    }

    pub(crate) fn subscribers_of(
        &self,
        topic: Topic,
        name: &[u8],
    ) -> impl Iterator<Item = ClientId> {
        self.subscribers[topic as usize].get(name).into_iter().flatten().copied()
    }

    pub(crate) fn names_of(&self, id: ClientId, topic: Topic) -> impl Iterator<Item = &[u8]> {
        let names = self.subscriptions.get(&id).into_iter();
        names.flat_map(move |names| &names[topic as usize]).map(|name| &name[..])
    }

    pub(crate) fn count_of(&self, id: ClientId, topic: Topic) -> usize {
        self.subscriptions.get(&id).map_or(0, |names| names[topic as usize].len())
    }

    /// Returns whether the subscription is new.
    pub(crate) fn subscribe(&mut self, id: ClientId, topic: Topic, name: &[u8]) -> bool {
        self.subscribers[topic as usize].entry(name.into()).or_default().insert(id);
        self.subscriptions.entry(id).or_default()[topic as usize].insert(name.into())
    }

    /// Returns whether there was such a subscription.
    pub(crate) fn unsubscribe(&mut self, id: ClientId, topic: Topic, name: &[u8]) -> bool {
        let Some(names) = self.subscriptions.get_mut(&id) else { return false };
        let existed = names[topic as usize].swap_remove(name);
        if names.iter().all(IndexSet::is_empty) {
            self.subscriptions.remove(&id);
        }
        self.remove_subscriber(id, topic, name);
        existed
    }

    pub(crate) fn forget(&mut self, id: ClientId) {
        for (topic, names) in
            Topic::ALL.into_iter().zip(self.subscriptions.remove(&id).into_iter().flatten())
        {
            names.iter().for_each(|name| self.remove_subscriber(id, topic, name));
        }
    }

    fn remove_subscriber(&mut self, id: ClientId, topic: Topic, name: &[u8]) {
        let subscribers = &mut self.subscribers[topic as usize];
        if subscribers.get_mut(name).is_some_and(|ids| ids.swap_remove(&id) && ids.is_empty()) {
            subscribers.swap_remove(name);
        }
    }

    /// Sends to a channel, and its patterns, or to a shard channel. Returns how many received it.
    pub(crate) fn publish(
        &self,
        clients: &mut Clients,
        topic: Topic,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        let mut shared: Option<Bytes> = None;
        let mut send = |ids: &IndexSet<ClientId, Seeded>, head: &[&[u8]]| {
            // The elements are the same in both protocols, so they are encoded once.
            let mut elements = Reply::default();
            elements.reserve(FIRST_PUSHES);
            head.iter().for_each(|part| elements.bulk(part));
            if message.len() < LARGE {
                elements.bulk(message);
            } else {
                elements
                    .shared(shared.get_or_insert_with(|| Bytes::copy_from_slice(message)).clone());
            }
            for id in ids {
                let Some(reply) = clients.pushes(*id) else { continue };
                if reply.is_overflowing() {
                    continue;
                } else if reply.is_empty() {
                    reply.reserve(FIRST_PUSHES);
                }
                reply.push(head.len() + 1);
                reply.append(&elements);
            }
            ids.len()
        };
        let kind: &[u8] = if topic == Topic::Shard { b"smessage" } else { b"message" };
        let direct = self.subscribers[topic as usize].get(channel);
        let mut receivers = direct.map_or(0, |ids| send(ids, &[kind, channel]));
        if topic == Topic::Channel {
            for (pattern, ids) in &self.subscribers[Topic::Pattern as usize] {
                if glob::matches(pattern, channel) {
                    receivers += send(ids, &[b"pmessage", pattern, channel]);
                }
            }
        }
        receivers
    }
}
