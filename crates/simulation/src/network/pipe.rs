//! One direction of a connection.
//!
//! No timing here depends on the length of a long write. INFO tells of the real process, such as
//! its processor time, so its length differs between runs.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::time::Duration;

use super::Route;
use crate::chance;
use crate::scheduler::{self, Task, Time};

/// A write may arrive in two parts, of which the first is shorter than this.
const LATEST_SPLIT: usize = 400;

struct Packet {
    arrival: Time,
    /// None mark the end of the stream.
    bytes: Vec<u8>,
}

pub(super) struct Pipe {
    pub(super) route: Route,
    packets: VecDeque<Packet>,
    /// With this many packets unread, the writer waits.
    window: usize,
    reader: Option<Task>,
    writer: Option<Task>,
    is_reset: bool,
    is_abandoned: bool,
}

impl Pipe {
    pub(super) fn new(route: Route) -> Self {
        Self {
            route,
            packets: VecDeque::new(),
            window: *chance::pick(&[2, 16, 256]),
            reader: None,
            writer: None,
            is_reset: false,
            is_abandoned: false,
        }
    }

    /// If there is none, the caller is woken when there may be.
    pub(super) fn has_room(&mut self) -> io::Result<bool> {
        if self.is_reset {
            return Err(ErrorKind::ConnectionReset.into());
        }
        self.writer = (self.packets.len() >= self.window).then(Task::current);
        Ok(self.writer.is_none())
    }

    pub(super) fn write(&mut self, bytes: &[u8], latency: Duration) {
        let split = fastrand::usize(1..LATEST_SPLIT);
        match bytes.split_at_checked(split) {
            Some((first, rest)) if !rest.is_empty() && chance::one_in(8) => {
                self.push(first, latency);
                self.push(rest, latency * 2);
            }
            _ => self.push(bytes, latency),
        }
    }

    fn push(&mut self, bytes: &[u8], latency: Duration) {
        if !self.is_abandoned {
            let arrival = scheduler::now() + latency;
            self.packets.push_back(Packet { arrival, bytes: bytes.into() });
            self.reader.take().inspect(|reader| reader.wake_at(arrival));
        }
    }

    /// All that has arrived. If that is nothing, the caller is woken when there may be more.
    pub(super) fn read(&mut self, is_cut: bool) -> io::Result<Vec<u8>> {
        if self.is_reset {
            return Err(ErrorKind::ConnectionReset.into());
        }
        let (now, mut bytes) = (scheduler::now(), Vec::new());
        while let Some(packet) = self.packets.front().filter(|_| !is_cut) {
            if packet.arrival > now {
                Task::current().wake_at(packet.arrival);
                break;
            } else if packet.bytes.is_empty() && bytes.is_empty() {
                return Err(ErrorKind::UnexpectedEof.into());
            } else if packet.bytes.is_empty() {
                break;
            }
            bytes.extend_from_slice(&packet.bytes);
            self.packets.pop_front();
            if let Some(writer) = self.writer.take() {
                writer.wake();
            }
        }
        self.reader = Some(Task::current());
        Ok(bytes)
    }

    /// The reader has gone. The writer learns that from the other direction.
    pub(super) fn abandon(&mut self) {
        (self.is_abandoned, self.packets) = (true, VecDeque::new());
        self.wake_ends();
    }

    pub(super) fn drop_unread(&mut self) {
        self.packets.clear();
    }

    pub(super) fn reset(&mut self) {
        self.is_reset = true;
        self.abandon();
    }

    pub(super) fn wake_ends(&mut self) {
        [self.reader.take(), self.writer.take()].into_iter().flatten().for_each(Task::wake);
    }
}
