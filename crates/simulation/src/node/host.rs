//! What the engine asks of its process, which is above all the connections that it opens.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ochre_config::{Config, Endpoint};
use ochre_engine::{ClientId, Dialer, Event, Host, Wire};
use ochre_system::System;

use super::connection;
use super::gateway::Gateway;
use super::services::Hardware;
use crate::network::{self, Socket};
use crate::scheduler::Process;

const FULL_SYNC: &[u8] = b"+FULLRESYNC";

pub(super) struct SimulatedHost {
    pub(super) system: System,
    pub(super) gateway: Gateway,
    pub(super) hardware: Hardware,
}

impl Host for SimulatedHost {
    fn reconfigure(&mut self, _: &Config) -> Result<(), ochre_engine::HostError> {
        Ok(())
    }

    fn poll_while_busy(&mut self, events: &mut Vec<Event>) {
        self.gateway.wait(Duration::from_micros(50));
        self.gateway.take_events(events);
    }

    fn system(&self) -> System {
        self.system.clone()
    }

    fn dialer(&self, to: &Endpoint, _tls: bool) -> Result<Dialer, ochre_engine::HostError> {
        if !self.hardware.can_dial {
            return Err("this host has no network".into());
        }
        let (to, gateway) = (to.clone(), self.gateway.clone());
        let full_syncs = Some(self.hardware.full_syncs.clone());
        Ok(Box::new(move |patience| {
            let socket = network::connect(&to.host, to.port, patience)?;
            Ok(Box::new(Outgoing { socket, gateway, received: Vec::new(), taken: 0, full_syncs }))
        }))
    }
}

struct Outgoing {
    socket: Socket,
    gateway: Gateway,
    received: Vec<u8>,
    taken: usize,
    /// The machine's count, until this connection has added to it.
    full_syncs: Option<Arc<AtomicU64>>,
}

impl Wire for Outgoing {
    fn read(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        if self.taken == self.received.len() {
            match self.socket.read(patience) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(0),
                bytes => self.received.extend(bytes?),
            }
            let is_told =
                |_: &mut _| self.received.windows(FULL_SYNC.len()).any(|it| it == FULL_SYNC);
            self.full_syncs.take_if(is_told).map(|count| count.fetch_add(1, Ordering::Relaxed));
        }
        (&self.received[self.taken..]).read(buffer).inspect(|len| self.taken += len)
    }

    fn write_all(&mut self, bytes: &[u8], patience: Duration) -> io::Result<()> {
        self.socket.write(bytes, patience)
    }

    fn into_client(self: Box<Self>, mut unread: Vec<u8>) -> ClientId {
        let Self { socket, gateway, received, taken, .. } = *self;
        unread.extend_from_slice(&received[taken..]);
        let client = connection::announce(&socket, &gateway);
        let id = client.id;
        Process::current().spawn(move || client.serve(&socket, &unread));
        id
    }
}
