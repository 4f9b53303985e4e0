//! This node's links, and what waits to go out on them.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use ochre_time::Time;

use crate::address::Door;
use crate::identity::NodeId;
use crate::io::{Action, LinkId};
use crate::wire::{Dialect, Kind};

/// While the disk stalls, further messages are lost, as they might be on a broken link.
const MOST_HELD: usize = 16_384;

/// Counts the changes to what `nodes.conf` holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(u64);

pub(crate) struct Link {
    /// The node, or the handshake, to which it belongs. An inbound link starts with none.
    pub(crate) peer: Option<NodeId>,
    /// Who has sent on an inbound link, known here or not.
    pub(crate) caller: Option<NodeId>,
    /// Where an outbound link was dialled.
    pub(crate) door: Option<Door>,
    /// This end and the other, once it is open.
    pub(crate) ends: Option<(IpAddr, IpAddr)>,
    /// Whether the node that was dialled has answered on it.
    pub(crate) is_proven: bool,
    /// Each link learns it afresh, since another program may have taken the node's place.
    pub(crate) dialect: Dialect,
    pub(crate) created_at: Time,
    pub(crate) heard_at: Time,
    /// How long this node has stood still since a member last spoke on the link. The other end is
    /// not to blame for that time.
    pub(crate) excused: Duration,
}

/// A line of CLUSTER LINKS.
pub struct LinkReport {
    pub link: LinkId,
    pub node: NodeId,
    pub created_at_unix_millis: u64,
}

/// What has gone one way.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    messages: [u64; Kind::ALL.len()],
    pub bytes: u64,
}

impl Traffic {
    pub fn messages(&self, kind: Kind) -> u64 {
        self.messages[kind as usize]
    }

    pub(crate) fn count(&mut self, kind: Kind, bytes: usize) {
        self.messages[kind as usize] += 1;
        self.bytes += bytes as u64;
    }
}

#[derive(Default)]
pub(crate) struct Bus {
    pub(crate) links: BTreeMap<LinkId, Link>,
    pub(crate) actions: Vec<Action>,
    pub(crate) sent: Traffic,
    pub(crate) received: Traffic,
    dialled: u64,
    pub(crate) revision: Revision,
    pub(crate) saved: Revision,
    /// Messages wait until this is saved.
    promised: Revision,
    held: VecDeque<(Revision, LinkId, Bytes)>,
}

impl Bus {
    /// Notes a change that is to be saved soon. If a crash loses it, gossip brings it back.
    pub(crate) fn touch(&mut self) {
        self.revision.0 += 1;
    }

    /// Notes a change that only this node can remember, such as its vote, its role or its slots.
    /// No later message leaves until it is saved, so nobody hears what a crash could take back.
    pub(crate) fn commit(&mut self) {
        self.touch();
        self.promised = self.revision;
    }

    pub(crate) fn note_saved(&mut self, revision: Revision) {
        self.saved = self.saved.max(revision);
        while let Some((_, link, bytes)) = self.held.pop_front_if(|held| held.0 <= revision) {
            if self.links.contains_key(&link) {
                self.actions.push(Action::Send(link, bytes));
            }
        }
    }

    pub(crate) fn send(&mut self, link: LinkId, kind: Kind, bytes: Bytes) {
        self.sent.count(kind, bytes.len());
        if self.promised <= self.saved || matches!(kind, Kind::Publish | Kind::ShardPublish) {
            self.actions.push(Action::Send(link, bytes));
        } else if self.held.len() < MOST_HELD {
            self.held.push_back((self.promised, link, bytes));
        }
    }

    pub(crate) fn dial(&mut self, peer: NodeId, door: Door, now: Time) -> LinkId {
        self.dialled += 1;
        let link = LinkId::Outbound(self.dialled);
        self.actions.push(Action::Connect { link, host: door.host.clone(), port: door.port });
        let state = self.insert(link, now);
        (state.peer, state.door) = (Some(peer), Some(door));
        link
    }

    pub(crate) fn insert(&mut self, link: LinkId, now: Time) -> &mut Link {
        self.links.entry(link).or_insert(Link {
            peer: None,
            caller: None,
            door: None,
            ends: None,
            is_proven: false,
            dialect: Dialect::Common,
            created_at: now,
            heard_at: now,
            excused: Duration::ZERO,
        })
    }

    pub(crate) fn close(&mut self, link: LinkId) -> Option<Link> {
        self.actions.push(Action::Close(link));
        self.links.remove(&link)
    }

    pub(crate) fn dialect(&self, link: LinkId) -> Dialect {
        self.links.get(&link).map_or(Dialect::Common, |link| link.dialect)
    }

    pub(crate) fn is_open(&self, link: Option<LinkId>) -> bool {
        link.and_then(|link| self.links.get(&link)).is_some_and(|link| link.ends.is_some())
    }

    pub(crate) fn is_proven(&self, link: Option<LinkId>) -> bool {
        link.and_then(|link| self.links.get(&link)).is_some_and(|link| link.is_proven)
    }
}
