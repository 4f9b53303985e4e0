//! A connection that is kept up: dialling, matching replies to requests, and noticing silence.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use ochre_time::Time;

use crate::identity::{Address, Epoch};
use crate::io::{Action, LinkId};
use crate::plan::Login;
use crate::wire::{Response, words};
use crate::world::{Owner, World};

const FIRST_RETRY: Duration = Duration::from_millis(25);
/// Attempts take these in turn: a short one soon leaves a dead address behind, and a long one
/// outlasts a slow name server.
const DIAL_TIMEOUTS: [Duration; 3] =
    [Duration::from_secs(2), Duration::from_secs(2), Duration::from_secs(12)];

/// What a reply will be the answer to.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Auth,
    /// Which sentinel is at the other end.
    Identity,
    Ping,
    Info,
    Hello,
    HandOver,
    /// A step of the transaction that gives a node its role.
    Reconfigure,
    Opinion {
        group: String,
        primary: Address,
        candidacy: Option<Epoch>,
    },
    Other,
}

#[derive(Clone, Copy)]
enum State {
    Closed,
    Dialling(LinkId),
    Open(LinkId, IpAddr),
}

pub(crate) struct Link {
    state: State,
    dialled: Option<Time>,
    /// Attempts since the other end last answered as it should.
    attempts: u32,
    pending: VecDeque<(Request, Time)>,
    pinged: Option<Time>,
    /// Since when a sign of life is owed: the first unanswered PING, or the loss of the connection.
    pub(crate) silent_since: Option<Time>,
    pub(crate) last_reply: Time,
    pub(crate) last_good_reply: Time,
}

impl Link {
    pub(crate) fn new(now: Time) -> Self {
        Self {
            state: State::Closed,
            dialled: None,
            attempts: 0,
            pending: VecDeque::new(),
            pinged: None,
            silent_since: Some(now),
            last_reply: now,
            last_good_reply: now,
        }
    }

    pub(crate) fn id(&self) -> Option<LinkId> {
        match self.state {
            State::Closed => None,
            State::Dialling(id) | State::Open(id, _) => Some(id),
        }
    }

    /// This end's address, while the connection is open.
    pub(crate) fn local_ip(&self) -> Option<IpAddr> {
        if let State::Open(_, ip) = self.state { Some(ip) } else { None }
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(self.state, State::Open(..))
    }

    pub(crate) fn pending(&self) -> usize {
        self.pending.len()
    }

    pub(crate) fn awaits(&self, request: &Request) -> bool {
        self.pending.iter().any(|(pending, _)| pending == request)
    }

    /// Whether the other end has owed a sign of life for longer than `patience`.
    pub(crate) fn is_silent(&self, world: &mut World, patience: Duration) -> bool {
        self.silent_since.is_some_and(|since| world.is_due(since + patience))
    }

    /// Dials when it is time to, and gives up a connection that has stalled.
    pub(crate) fn keep_up(
        &mut self,
        world: &mut World,
        address: &Address,
        patience: Duration,
        owner: impl FnOnce() -> Owner,
    ) {
        let dialled = self.dialled.unwrap_or_default();
        let give_up = match self.state {
            State::Closed => None,
            State::Dialling(_) => {
                Some(dialled + DIAL_TIMEOUTS[self.attempts as usize % DIAL_TIMEOUTS.len()])
            }
            State::Open(..) => (self.pending.front())
                .map(|(_, sent)| (*sent + patience / 2).max(dialled + world.timers.least_link_age)),
        };
        if give_up.is_some_and(|at| world.is_due(at)) {
            self.close(world);
        }
        if self.id().is_some() {
            return;
        }
        let longest = world.timers.ping.min(patience / 4).max(FIRST_RETRY);
        let pause = (FIRST_RETRY * (1 << self.attempts.min(8))).min(longest);
        if self.dialled.is_none() || world.is_due(dialled + pause) {
            world.links_made += 1;
            let id = LinkId(world.links_made);
            world.owners.insert(id, owner());
            world.look_up(address);
            world.actions.push(Action::Connect(id, address.clone()));
            (self.state, self.dialled) = (State::Dialling(id), Some(world.now));
            self.attempts = self.attempts.wrapping_add(1);
            world.is_due(world.now + DIAL_TIMEOUTS[0]);
        }
    }

    /// Gives up a connection on which something should have arrived within `span`.
    pub(crate) fn expect_traffic(&mut self, world: &mut World, span: Duration) {
        let settled = self.dialled.unwrap_or_default() + world.timers.least_link_age;
        if self.is_open() && world.is_due(settled.max(self.last_reply + span)) {
            self.close(world);
        }
    }

    pub(crate) fn opened(&mut self, local: IpAddr) {
        if let State::Dialling(id) = self.state {
            (self.state, self.pinged) = (State::Open(id, local), None);
        }
    }

    pub(crate) fn close(&mut self, world: &mut World) {
        if let Some(id) = self.id() {
            world.owners.remove(&id);
            world.actions.push(Action::Close(id));
        }
        self.state = State::Closed;
        self.pending.clear();
        self.silent_since.get_or_insert(world.now);
    }

    /// Does nothing unless the connection is open.
    pub(crate) fn send(&mut self, world: &mut World, request: Request, command: Vec<Vec<u8>>) {
        if let State::Open(id, _) = self.state {
            self.pending.push_back((request, world.now));
            world.actions.push(Action::Send(id, command));
        }
    }

    pub(crate) fn authenticate(&mut self, world: &mut World, auth: &[u8], login: Login<'_>) {
        match login {
            Login { password: [], .. } => {}
            Login { user: [], password } => self.send(world, Request::Auth, words![auth, password]),
            Login { user, password } => {
                self.send(world, Request::Auth, words![auth, user, password]);
            }
        }
    }

    pub(crate) fn introduce(&mut self, world: &mut World, client: &[u8], purpose: &str) {
        let name = format!("sentinel-{}-{purpose}", &world.id.as_str()[..8]);
        self.send(world, Request::Other, words![client, "SETNAME", name]);
    }

    pub(crate) fn ping_if_due(&mut self, world: &mut World, ping: &[u8], patience: Duration) {
        let period = world.timers.ping.min(patience);
        if self.is_open()
            && !self.awaits(&Request::Ping)
            && self.pinged.is_none_or(|at| world.is_due(at + period))
        {
            self.send(world, Request::Ping, words![ping]);
            self.pinged = Some(world.now);
            self.silent_since.get_or_insert(world.now);
        }
    }

    /// Returns what was asked and when, or `None` for a published message.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        from: &Address,
        response: &Response,
    ) -> Option<(Request, Time)> {
        self.last_reply = now;
        let asked = self.pending.pop_front();
        match (&asked, response) {
            (None, _) => self.attempts = 0,
            (Some((Request::Ping, _)), _) if shows_life(response) => {
                (self.silent_since, self.last_good_reply, self.attempts) = (None, now, 0);
            }
            (
                Some((Request::Auth | Request::Reconfigure | Request::HandOver, _)),
                Response::Error(text),
            ) => {
                // A server that does not know a command quotes its arguments, a password among them.
                let text = text.escape_ascii().to_string();
                let reason = text.split(", with args").next().unwrap_or_default();
                tracing::warn!("{from} refused a command: {reason}");
            }
            _ => {}
        }
        asked
    }
}

fn shows_life(response: &Response) -> bool {
    match response {
        Response::Text(text) => text.starts_with(b"PONG"),
        Response::Error(text) => text.starts_with(b"LOADING") || text.starts_with(b"MASTERDOWN"),
        _ => false,
    }
}
