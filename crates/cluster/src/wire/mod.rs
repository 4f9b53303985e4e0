//! The messages of the cluster bus. All numbers are big-endian, and all text is padded with zeros.

mod decode;
mod dialect;
mod encode;
#[cfg(test)]
mod tests;

use bitflags::bitflags;
use bytes::Bytes;

pub use self::decode::Malformed;
pub(crate) use self::dialect::Dialect;
pub(crate) use self::encode::encode;
use crate::address::Names;
use crate::identity::{Epoch, NodeId};
use crate::slot_set::SlotSet;

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;
/// Signature, length, version, port, type and count: all that a short header has.
const PREFIX_SIZE: usize = 16;
const HEADER_SIZE: usize = 2256;
const GOSSIP_SIZE: usize = 104;
const HOST_SIZE: usize = 46;
const RESERVED_SIZE: usize = 30;
/// Set in the type of a message that has a short header.
const SHORT: u16 = 0x8000;

/// The most nodes, and the most bans, of which one heartbeat tells.
pub(crate) const MOST_GOSSIP: usize = 1500;
pub(crate) const MOST_BANS: usize = 1000;
/// The bytes that a link may bring before its other end has named itself as a member, and that may
/// wait to be sent on it. The largest heartbeat fits.
pub const STRANGER_ALLOWANCE: usize = 256 << 10;
const _: () =
    assert!(2 * HEADER_SIZE + MOST_GOSSIP * GOSSIP_SIZE + MOST_BANS * 56 < STRANGER_ALLOWANCE);

/// The types of a heartbeat's extensions.
mod extension {
    pub(super) const HOSTNAME: u16 = 0;
    pub(super) const NODENAME: u16 = 1;
    pub(super) const FORGOTTEN: u16 = 2;
    pub(super) const SHARD: u16 = 3;
    /// This and the next are in [`super::Dialect::Valkey`] alone.
    pub(super) const CLIENT_IPV4: u16 = 4;
    pub(super) const CLIENT_IPV6: u16 = 5;
    /// Of its length, type and padding. An extension's whole size is a multiple of this too.
    pub(super) const HEAD_SIZE: usize = 8;
}

/// The types of message, in the order of their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ping,
    Pong,
    Meet,
    Fail,
    Publish,
    VoteRequest,
    Vote,
    Update,
    PauseRequest,
    Module,
    ShardPublish,
}

impl Kind {
    /// Each with its name in CLUSTER INFO.
    pub const ALL: [(Self, &str); 11] = [
        (Self::Ping, "ping"),
        (Self::Pong, "pong"),
        (Self::Meet, "meet"),
        (Self::Fail, "fail"),
        (Self::Publish, "publish"),
        (Self::VoteRequest, "auth-req"),
        (Self::Vote, "auth-ack"),
        (Self::Update, "update"),
        (Self::PauseRequest, "mfstart"),
        (Self::Module, "module"),
        (Self::ShardPublish, "publishshard"),
    ];
}

bitflags! {
    /// About a node.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Flags: u16 {
        const PRIMARY = 1;
        const REPLICA = 1 << 1;
        const SUSPECTED = 1 << 2;
        const FAILED = 1 << 3;
        const MYSELF = 1 << 4;
        const HANDSHAKE = 1 << 5;
        const NO_ADDRESS = 1 << 6;
        const NO_FAILOVER = 1 << 9;
        const TAKES_EXTENSIONS = 1 << 10;
        /// Valkey's word that it takes short headers. Redis neither sets nor reads it.
        const SPEAKS_VALKEY = 1 << 11;
    }

    /// About a message.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Marks: u8 {
        /// The sender holds back writes for a manual failover, so its offset is final.
        const PAUSED = 1;
        /// A vote is wanted even though the primary works.
        const FORCED = 1 << 1;
        /// Extensions may follow the gossip.
        const EXTENDED = 1 << 2;
    }
}

/// What the sender says of itself. A replica gives its primary's slots and epoch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) sender: NodeId,
    pub(crate) current_epoch: Epoch,
    pub(crate) config_epoch: Epoch,
    pub(crate) offset: u64,
    pub(crate) slots: SlotSet,
    pub(crate) primary: Option<NodeId>,
    /// Empty unless the sender announces one.
    pub(crate) host: String,
    pub(crate) ports: [u16; 2],
    pub(crate) bus_port: u16,
    pub(crate) flags: Flags,
    pub(crate) is_down: bool,
    pub(crate) marks: Marks,
}

/// What the sender says of another node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Gossip {
    pub(crate) id: NodeId,
    /// In Unix seconds, or 0.
    pub(crate) pinged_at: u32,
    pub(crate) seen_at: u32,
    pub(crate) host: String,
    pub(crate) ports: [u16; 2],
    pub(crate) bus_port: u16,
    pub(crate) flags: Flags,
}

/// The body of PING, PONG and MEET.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Heartbeat {
    pub(crate) gossip: Vec<Gossip>,
    pub(crate) names: Names,
    pub(crate) shard: Option<NodeId>,
    /// Each with the seconds that are left of its ban.
    pub(crate) forgotten: Vec<(NodeId, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Cluster,
    Shard,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Publication {
    pub scope: Scope,
    pub channel: Bytes,
    pub message: Bytes,
}

/// A primary's claim to slots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    pub(crate) owner: NodeId,
    pub(crate) epoch: Epoch,
    pub(crate) slots: SlotSet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Body {
    Ping(Heartbeat),
    Pong(Heartbeat),
    Meet(Heartbeat),
    Fail(NodeId),
    Publish(Publication),
    VoteRequest,
    Vote,
    /// Corrects a node whose claim is out of date.
    Update(Claim),
    /// Starts a manual failover.
    PauseRequest,
    /// Ochre has no modules to give it to.
    Module,
}

impl Body {
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Ping(_) => Kind::Ping,
            Self::Pong(_) => Kind::Pong,
            Self::Meet(_) => Kind::Meet,
            Self::Fail(_) => Kind::Fail,
            Self::Publish(Publication { scope: Scope::Cluster, .. }) => Kind::Publish,
            Self::Publish(Publication { scope: Scope::Shard, .. }) => Kind::ShardPublish,
            Self::VoteRequest => Kind::VoteRequest,
            Self::Vote => Kind::Vote,
            Self::Update(_) => Kind::Update,
            Self::PauseRequest => Kind::PauseRequest,
            Self::Module => Kind::Module,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// A publication may come without one, on a link whose other end is known.
    pub(crate) header: Option<Header>,
    /// `None` for a type or a version that is not known here.
    pub(crate) body: Option<Body>,
    pub(crate) size: usize,
}
