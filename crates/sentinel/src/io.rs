//! What a sentinel asks of the process around it, and what it is told in return.

use std::net::IpAddr;

use crate::event::Event;
use crate::identity::Address;
use crate::wire::Response;

/// One attempt at a connection. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(crate) u64);

/// One run of a script.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ScriptId(pub(crate) u64);

#[derive(Debug)]
pub enum Action {
    /// Resolve the host afresh and connect. Ends in [`Input::Connected`] or [`Input::Closed`].
    Connect(LinkId, Address),
    Send(LinkId, Vec<Vec<u8>>),
    /// Drop the connection, or the attempt at it.
    Close(LinkId),
    /// Ends in [`Input::Resolved`].
    Resolve(String),
    /// Log the event, and publish it to clients.
    Announce(Event),
    /// Run a program, which is the first word. Ends in [`Input::ScriptEnded`].
    RunScript(ScriptId, Vec<Vec<u8>>),
    KillScript(ScriptId),
    /// End the process, as SENTINEL SIMULATE-FAILURE has asked.
    Crash,
}

#[derive(Debug)]
pub enum Input {
    Connected {
        link: LinkId,
        local: IpAddr,
        remote: IpAddr,
    },
    Received(LinkId, Response),
    Closed(LinkId),
    /// Has no addresses if the name did not resolve.
    Resolved(String, Vec<IpAddr>),
    ScriptStarted {
        script: ScriptId,
        pid: u32,
    },
    ScriptEnded(ScriptId, ScriptEnd),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptEnd {
    Exited(i32),
    Signalled(i32),
    NotStarted,
}
