//! Connections that a state machine drives, each with a task: a sentinel's, and the cluster bus's.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use ochre_engine::Event;

use super::gateway::Gateway;
use crate::network::{self, Socket};
use crate::scheduler::{self, Process, Task};

/// The state machines give up on an attempt long before this.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(120);

/// How what happens on a link becomes a state machine's input.
pub(super) trait Protocol: Sized + 'static {
    type Id: Copy + Ord;
    type Input;

    fn opened(link: Self::Id, socket: &Socket) -> Self::Input;
    /// Takes the first whole message out of `buffer`.
    fn take(link: Self::Id, buffer: &mut BytesMut) -> Option<Self::Input>;
    fn closed(link: Self::Id) -> Self::Input;
}

struct Outlet {
    unsent: VecDeque<Bytes>,
    task: Task,
}

struct State<P: Protocol> {
    outlets: BTreeMap<P::Id, Outlet>,
    inputs: VecDeque<P::Input>,
}

pub(super) struct Links<P: Protocol> {
    state: Mutex<State<P>>,
    gateway: Gateway,
}

impl<P: Protocol> Links<P> {
    pub(super) fn new(gateway: &Gateway) -> Arc<Self> {
        let state = Mutex::new(State { outlets: BTreeMap::new(), inputs: VecDeque::new() });
        Arc::new(Self { state, gateway: gateway.clone() })
    }

    fn state(&self) -> MutexGuard<'_, State<P>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn connect(self: &Arc<Self>, link: P::Id, host: String, port: u16) {
        self.open(link, move || network::connect(&host, port, CONNECT_TIMEOUT));
    }

    pub(super) fn open(
        self: &Arc<Self>,
        link: P::Id,
        opening: impl FnOnce() -> io::Result<Socket> + 'static,
    ) {
        let links = self.clone();
        let task = Process::current().spawn(move || {
            let outcome = opening().and_then(|socket| links.converse(link, &socket));
            outcome.inspect_err(|_| links.report(link, P::closed(link)))
        });
        self.state().outlets.insert(link, Outlet { unsent: VecDeque::new(), task });
    }

    pub(super) fn send(&self, link: P::Id, bytes: Bytes) {
        if let Some(outlet) = self.state().outlets.get_mut(&link) {
            outlet.unsent.push_back(bytes);
            outlet.task.wake();
        }
    }

    pub(super) fn close(&self, link: P::Id) {
        self.state().outlets.remove(&link).inspect(|outlet| outlet.task.wake());
    }

    pub(super) fn queued(&self, link: P::Id) -> usize {
        self.state().outlets.get(&link).map_or(0, |it| it.unsent.iter().map(Bytes::len).sum())
    }

    pub(super) fn push_input(&self, input: P::Input) {
        self.state().inputs.push_back(input);
        self.gateway.send(Event::Wake);
    }

    pub(super) fn next_input(&self) -> Option<P::Input> {
        self.state().inputs.pop_front()
    }

    fn report(&self, link: P::Id, input: P::Input) {
        if self.state().outlets.contains_key(&link) {
            self.push_input(input);
        }
    }

    fn converse(&self, link: P::Id, socket: &Socket) -> io::Result<()> {
        self.report(link, P::opened(link, socket));
        let mut buffer = BytesMut::new();
        loop {
            match self.state().outlets.get_mut(&link) {
                Some(Outlet { unsent, .. }) => {
                    while unsent.front().map_or(Ok(false), |bytes| socket.try_write(bytes))? {
                        unsent.pop_front();
                    }
                }
                None => return Ok(()),
            }
            let bytes = socket.try_read()?;
            buffer.extend_from_slice(&bytes);
            while let Some(input) = P::take(link, &mut buffer) {
                self.report(link, input);
            }
            if bytes.is_empty() {
                scheduler::park(None);
            }
        }
    }
}
