//! One end of a connection. Once its process is dead, every call fails.

use std::io::{self, ErrorKind};
use std::net::SocketAddrV4;
use std::time::Duration;

use super::pipe::Pipe;
use super::{NETWORK, Route};
use crate::scheduler;

const FIRST_EPHEMERAL_PORT: u16 = 32_768;

pub(crate) struct Socket {
    pub(crate) local: SocketAddrV4,
    pub(crate) remote: SocketAddrV4,
    outgoing: usize,
    incoming: usize,
}

impl Socket {
    /// The end that calls `port` along `route`, and the end that accepts.
    pub(super) fn pair(route: Route, port: u16) -> (Self, Self) {
        let (there, back) = NETWORK.with_borrow_mut(|network| {
            network.pipes.extend([route, route.back()].map(Pipe::new));
            (network.pipes.len() - 2, network.pipes.len() - 1)
        });
        let caller = SocketAddrV4::new(route.from, FIRST_EPHEMERAL_PORT | there as u16);
        let callee = SocketAddrV4::new(route.to, port);
        (
            Self { local: caller, remote: callee, outgoing: there, incoming: back },
            Self { local: callee, remote: caller, outgoing: back, incoming: there },
        )
    }

    /// What has arrived, or `UnexpectedEof`. If it is nothing, the caller is woken for more.
    pub(crate) fn try_read(&self) -> io::Result<Vec<u8>> {
        scheduler::check_alive()?;
        NETWORK.with_borrow_mut(|network| {
            let is_cut = network.is_cut(network.pipes[self.incoming].route);
            network.pipes[self.incoming].read(is_cut)
        })
    }

    /// Returns whether there was room. If not, the caller is woken when there is.
    pub(crate) fn try_write(&self, bytes: &[u8]) -> io::Result<bool> {
        scheduler::check_alive()?;
        let has_room =
            NETWORK.with_borrow_mut(|network| network.pipes[self.outgoing].has_room())?;
        if has_room && !bytes.is_empty() {
            self.send(bytes);
        }
        Ok(has_room)
    }

    pub(crate) fn read(&self, patience: Duration) -> io::Result<Vec<u8>> {
        wait(patience, || Ok(Some(self.try_read()?).filter(|bytes| !bytes.is_empty())))
    }

    pub(crate) fn write(&self, bytes: &[u8], patience: Duration) -> io::Result<()> {
        wait(patience, || Ok(self.try_write(bytes)?.then_some(())))
    }

    fn send(&self, bytes: &[u8]) {
        NETWORK.with_borrow_mut(|network| {
            let latency = network.latency(network.pipes[self.outgoing].route);
            network.pipes[self.outgoing].write(bytes, latency);
        });
    }
}

fn wait<T>(patience: Duration, attempt: impl Fn() -> io::Result<Option<T>>) -> io::Result<T> {
    let deadline = scheduler::now().saturating_add(patience);
    loop {
        match attempt()? {
            Some(outcome) => return Ok(outcome),
            None if scheduler::now() >= deadline => return Err(ErrorKind::TimedOut.into()),
            None => scheduler::park(Some(deadline)),
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        NETWORK.with_borrow_mut(|network| {
            network.pipes[self.incoming].abandon();
            if scheduler::check_alive().is_err() && fastrand::bool() {
                network.pipes[self.outgoing].drop_unread();
            }
        });
        self.send(&[]);
    }
}
