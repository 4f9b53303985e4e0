//! What a node asks of the process around it, and what it is told in return.

use std::net::IpAddr;

use bytes::Bytes;

use crate::wire::{Message, Publication};

/// One connection, or one attempt at it. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LinkId {
    /// Numbered by the state machine.
    Outbound(u64),
    /// Numbered by whoever accepts it.
    Inbound(u64),
}

#[derive(Debug)]
pub enum Action {
    /// Resolve the host afresh and connect. Ends in [`Input::Opened`] or [`Input::Closed`].
    Connect {
        link: LinkId,
        host: String,
        port: u16,
    },
    Send(LinkId, Bytes),
    /// Drop the connection, or the attempt at it.
    Close(LinkId),
    /// Ends in [`Input::Resolved`].
    Resolve(String),
    /// Hand a message from another node to this one's subscribers.
    Deliver(Publication),
}

#[derive(Debug)]
pub enum Input {
    /// A connection has been made or accepted.
    Opened {
        link: LinkId,
        local: IpAddr,
        remote: IpAddr,
    },
    Received(LinkId, Box<Message>),
    Closed(LinkId),
    /// Has no addresses if the name did not resolve.
    Resolved(String, Vec<IpAddr>),
}
