//! The cluster bus's I/O. Every peer is a member, so a link needs no allowance.

use std::cell::Cell;
use std::sync::Arc;

use bytes::BytesMut;
use ochre_cluster::{Action, Input, LinkId, Message};
use ochre_config::Config;
use ochre_engine::{BusEvent, ClusterIo};

use super::gateway::Gateway;
use super::links::{Links, Protocol};
use crate::network::{self, Socket};

pub(super) struct Bus(Arc<Links<Self>>);

impl Bus {
    pub(super) fn listen(config: &Config, gateway: &Gateway) -> Self {
        let (links, accepted) = (Links::new(gateway), Cell::new(0));
        let bus = Self(links.clone());
        network::listen(config.cluster_port, move |socket| {
            links.open(LinkId::Inbound(accepted.replace(accepted.get() + 1)), || Ok(socket));
            Ok(())
        });
        bus
    }
}

impl Protocol for Bus {
    type Id = LinkId;
    type Input = Input;

    fn opened(link: LinkId, Socket { local, remote, .. }: &Socket) -> Input {
        Input::Opened { link, local: (*local.ip()).into(), remote: (*remote.ip()).into() }
    }

    fn take(link: LinkId, buffer: &mut BytesMut) -> Option<Input> {
        let message = Message::take(buffer).expect("a node sends only sound messages")?;
        Some(Input::Received(link, Box::new(message)))
    }

    fn closed(link: LinkId) -> Input {
        Input::Closed(link)
    }
}

impl ClusterIo for Bus {
    fn perform(&mut self, action: Action) {
        match action {
            Action::Connect { link, host, port } => self.0.connect(link, host, port),
            Action::Send(link, bytes) => self.0.send(link, bytes),
            Action::Close(link) => self.0.close(link),
            Action::Resolve(name) => {
                let ips = Vec::from_iter(name.parse().ok());
                self.0.push_input(Input::Resolved(name, ips));
            }
            Action::Deliver(_) => unreachable!("the engine delivers messages itself"),
        }
    }

    fn next_event(&mut self) -> Option<BusEvent> {
        self.0.next_input().map(BusEvent::Input)
    }

    fn allow(&mut self, _: LinkId) {}

    fn queued(&self, link: LinkId) -> usize {
        self.0.queued(link)
    }
}
