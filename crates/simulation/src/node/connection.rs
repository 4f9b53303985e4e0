//! A connection's task: requests go to the executor in batches, and replies to the socket.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use bytes::BytesMut;
use ochre_engine::{ClientId, Close, Departure, Event, Link, Mail, Peer, Status};

use super::gateway::Gateway;
use crate::network::Socket;
use crate::scheduler::{self, Task};

pub(super) struct Connection {
    pub(super) id: ClientId,
    gateway: Gateway,
    link: Arc<Link>,
    mail: Mail,
    input: BytesMut,
    /// Since the last batch was sent.
    bytes_read: usize,
    has_hung_up: bool,
}

/// Tells the executor of a new client.
pub(super) fn announce(socket: &Socket, gateway: &Gateway) -> Connection {
    let (id, link) = (gateway.new_client(), Arc::<Link>::default());
    let (address, local_address) = (socket.remote.to_string(), socket.local.to_string());
    let peer = Peer { address, local_address, ..Peer::default() };
    gateway.send(Event::Connected(id, Box::new(peer), link.clone()));
    let (gateway, mail, input) = (gateway.clone(), Mail::default(), BytesMut::new());
    Connection { id, gateway, link, mail, input, bytes_read: 0, has_hung_up: false }
}

impl Connection {
    pub(super) fn serve(mut self, socket: &Socket, unread: &[u8]) -> io::Result<()> {
        self.input.extend_from_slice(unread);
        self.converse(socket)
            .inspect_err(|_| self.gateway.send(Event::Departed(self.id, Departure::Closed)))
    }

    /// Ends well only if it is the executor that closes the connection.
    fn converse(&mut self, socket: &Socket) -> io::Result<()> {
        let waker = Task::current().waker();
        loop {
            scheduler::check_alive()?;
            let has_more = self.link.collect(&mut self.mail, &waker);
            if self.mail.status == Status::Closing(Close::Now) {
                return Ok(());
            }
            let is_drained = self.write(socket)?;
            if is_drained && has_more {
                continue;
            } else if self.mail.status != Status::Closing(Close::AfterReplies) {
                self.submit(is_drained);
                if self.has_hung_up && is_drained && self.mail.batch.is_some() {
                    return Err(ErrorKind::UnexpectedEof.into());
                } else if !self.has_hung_up && self.read(socket)? {
                    continue;
                }
            } else if is_drained {
                return Ok(());
            }
            scheduler::park(None);
        }
    }

    /// Returns whether every reply is written.
    fn write(&mut self, socket: &Socket) -> io::Result<bool> {
        while let Some(reply) = self.mail.replies.front_mut()
            && socket.try_write(reply.contiguous())?
        {
            self.link.note_written(reply.len());
            self.mail.replies.pop_front();
        }
        Ok(self.mail.replies.is_empty())
    }

    /// Returns whether anything came.
    fn read(&mut self, socket: &Socket) -> io::Result<bool> {
        let bytes = match socket.try_read() {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                self.has_hung_up = true;
                self.gateway.send(Event::Departed(self.id, Departure::HungUp));
                return Ok(true);
            }
            bytes => bytes?,
        };
        self.bytes_read += bytes.len();
        self.link.note_read(bytes.len());
        self.input.extend_from_slice(&bytes);
        Ok(!bytes.is_empty())
    }

    fn submit(&mut self, is_drained: bool) {
        let Some(batch) = &mut self.mail.batch else { return };
        if !batch.has_work() {
            batch.clear_finished();
            batch.fill(&mut self.input, self.mail.terms.limits, &self.gateway.commands);
        } else if !is_drained {
            return;
        }
        if let Some(mut batch) = self.mail.batch.take_if(|batch| batch.has_work()) {
            batch.bytes_read = std::mem::take(&mut self.bytes_read);
            self.gateway.send(Event::Batch(self.id, batch));
        }
    }
}
