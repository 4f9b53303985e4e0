//! A sentinel's I/O.

use std::sync::Arc;

use bytes::{Buf, BytesMut};
use ochre_engine::SentinelIo;
use ochre_protocol::{Response, encode_command};
use ochre_sentinel::{Action, Input, LinkId};

use super::gateway::Gateway;
use super::links::{Links, Protocol};
use crate::network::Socket;

pub(super) struct SentinelLinks(Arc<Links<Self>>);

impl SentinelLinks {
    pub(super) fn new(gateway: &Gateway) -> Self {
        Self(Links::new(gateway))
    }
}

impl Protocol for SentinelLinks {
    type Id = LinkId;
    type Input = Input;

    fn opened(link: LinkId, Socket { local, remote, .. }: &Socket) -> Input {
        Input::Connected { link, local: (*local.ip()).into(), remote: (*remote.ip()).into() }
    }

    fn take(link: LinkId, buffer: &mut BytesMut) -> Option<Input> {
        let (response, len) = Response::parse(buffer).expect("a node sends only sound replies")?;
        buffer.advance(len);
        Some(Input::Received(link, response))
    }

    fn closed(link: LinkId) -> Input {
        Input::Closed(link)
    }
}

impl SentinelIo for SentinelLinks {
    fn perform(&mut self, action: Action) {
        match action {
            Action::Connect(link, address) => self.0.connect(link, address.host, address.port),
            Action::Send(link, words) => {
                let mut request = Vec::new();
                encode_command(&mut request, words.iter());
                self.0.send(link, request.into());
            }
            Action::Close(link) => self.0.close(link),
            Action::Resolve(name) => {
                let ips = Vec::from_iter(name.parse().ok());
                self.0.push_input(Input::Resolved(name, ips));
            }
            Action::Announce(_) => unreachable!("the engine publishes events itself"),
            Action::RunScript(..) | Action::KillScript(_) | Action::Crash => {
                unreachable!("no script or crash point is configured")
            }
        }
    }

    fn next_input(&mut self) -> Option<Input> {
        self.0.next_input()
    }
}
