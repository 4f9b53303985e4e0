//! All clients, and the lists of those that have output to send or commands to run.

use std::collections::VecDeque;

use ochre_acl::Acl;
use ochre_config::Config;
use ochre_protocol::{Protocol, Reply};
use ochre_stats::Stats;
use ochre_storage::HashMap;
use ochre_system::Moment;

use super::{Client, ClientId, Close, Expulsion, Gate, Role, State};

/// A client whose command is running. The command holds the client itself, so pushes for it wait
/// here, and follow the reply.
struct Running {
    id: ClientId,
    pushes: Reply,
    close: Option<Close>,
    hung_up: bool,
    ended_subscriptions: usize,
}

#[derive(Default)]
pub(crate) struct Clients {
    pub(crate) gate: Gate,
    /// `None` while the client is checked out.
    seats: HashMap<ClientId, Option<Box<Client>>>,
    /// More than one while a command serves blocked clients, or a script answers BUSY.
    running: Vec<Running>,
    to_flush: Vec<ClientId>,
    to_run: VecDeque<ClientId>,
    /// The sum of [`Client::memory`], as of each client's last flush or inspection.
    memory: usize,
}

impl Clients {
    pub(crate) fn len(&self) -> usize {
        self.seats.len()
    }

    pub(crate) fn memory(&self) -> usize {
        self.memory
    }

    pub(crate) fn contains(&self, id: ClientId) -> bool {
        self.seats.contains_key(&id)
    }

    /// Every client but the one whose command is running, in no order.
    pub(crate) fn others(&self) -> impl Iterator<Item = &Client> {
        self.seats.values().flatten().map(|client| &**client)
    }

    /// `None` also for the client whose command is running.
    pub(crate) fn other(&self, id: ClientId) -> Option<&Client> {
        self.seats.get(&id)?.as_deref()
    }

    /// As [`Self::other`]. Whatever is changed reaches the connection with the next flush.
    pub(crate) fn other_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        let client = self.seats.get_mut(&id)?.as_deref_mut()?;
        if !std::mem::replace(&mut client.flush_queued, true) {
            self.to_flush.push(id);
        }
        Some(client)
    }

    pub(crate) fn insert(&mut self, client: Client) {
        let id = client.id;
        self.seats.insert(id, Some(Box::new(client)));
        self.other_mut(id);
    }

    /// Takes a client out to run its commands. [`Self::check_in`] must follow.
    pub(crate) fn check_out(&mut self, id: ClientId) -> Option<Box<Client>> {
        let client = self.seats.get_mut(&id)?.take()?;
        self.running.push(Running {
            id,
            pushes: Reply::new(client.protocol),
            close: None,
            hung_up: false,
            ended_subscriptions: 0,
        });
        Some(client)
    }

    /// Passes on to the running client what has happened to it during its command.
    #[inline]
    pub(crate) fn catch_up(&mut self, client: &mut Client, reply: &mut Reply) {
        let Some(running) = self.running.last_mut() else { return };
        if !running.pushes.is_empty() {
            reply.append(&running.pushes);
            running.pushes.clear();
            client.subscriptions -= std::mem::take(&mut running.ended_subscriptions);
        }
        client.hung_up |= running.hung_up;
        if let Some(close) = running.close {
            client.close(close);
        }
    }

    pub(crate) fn check_in(&mut self, mut client: Box<Client>, mut output: Reply) {
        self.catch_up(&mut client, &mut output);
        self.running.pop();
        client.output = output;
        if !std::mem::replace(&mut client.flush_queued, true) {
            self.to_flush.push(client.id);
        }
        self.seats.insert(client.id, Some(client));
    }

    pub(crate) fn set_running_protocol(&mut self, protocol: Protocol) {
        if let Some(running) = self.running.last_mut() {
            running.pushes.set_protocol(protocol);
        }
    }

    /// Where to write a message that the client did not ask for. `None` if it is gone or closing.
    pub(crate) fn pushes(&mut self, id: ClientId) -> Option<&mut Reply> {
        match self.running.iter().position(|running| running.id == id) {
            Some(index) => Some(&mut self.running[index].pushes),
            None => self
                .other_mut(id)
                .filter(|client| !client.is_closing())
                .map(|client| &mut client.output),
        }
    }

    /// As [`Self::pushes`], for the message that the server has ended one of its subscriptions.
    pub(crate) fn end_subscription(&mut self, id: ClientId) -> Option<&mut Reply> {
        match self.running.iter_mut().find(|running| running.id == id) {
            Some(running) => running.ended_subscriptions += 1,
            None => self.other_mut(id)?.subscriptions -= 1,
        }
        self.pushes(id)
    }

    /// Notes that a client will send no more. Returns it, unless its command is running.
    pub(crate) fn hang_up(&mut self, id: ClientId) -> Option<&mut Client> {
        self.running.iter_mut().for_each(|running| running.hung_up |= running.id == id);
        let client = self.other_mut(id)?;
        client.hung_up = true;
        Some(client)
    }

    /// Closes any client. One whose command is running still gets that command's reply.
    pub(crate) fn close(&mut self, id: ClientId, close: Close) {
        if let Some(client) = self.other_mut(id) {
            client.close(close);
        } else if let Some(running) = self.running.iter_mut().find(|running| running.id == id) {
            running.close = Some(Close::AfterReplies);
        }
    }

    /// As [`Self::close`], with a reason for the log.
    pub(crate) fn expel(&mut self, id: ClientId, reason: Expulsion) {
        match self.other_mut(id) {
            Some(client) => client.expel(reason),
            None => self.close(id, Close::Now),
        }
    }

    pub(crate) fn close_all(&mut self) {
        let ids: Vec<_> = self.seats.keys().copied().collect();
        ids.into_iter().for_each(|id| self.close(id, Close::AfterReplies));
    }

    /// Has the rest of a client's batch run, once the current command has finished.
    pub(crate) fn resume(&mut self, id: ClientId) {
        self.to_run.push_back(id);
    }

    pub(crate) fn next_to_run(&mut self) -> Option<ClientId> {
        self.to_run.pop_front()
    }

    /// Sends every client its terms again, after a change to the settings or to the default user.
    pub(crate) fn renew_terms(&mut self) {
        let ids: Vec<_> = self.seats.keys().copied().collect();
        ids.into_iter().for_each(|id| _ = self.other_mut(id));
    }

    /// Hands all waiting output to the connections, and returns the clients that have been closed.
    pub(crate) fn flush(
        &mut self,
        config: &Config,
        acl: &Acl,
        stats: &mut Stats,
        now: Moment,
    ) -> Vec<ClientId> {
        let mut closed = Vec::new();
        self.to_flush.retain(|id| {
            let Some(seat) = self.seats.get_mut(id) else { return false };
            // A client that is checked out, during a busy script, keeps its place in the list.
            let Some(client) = seat else { return true };
            client.flush_queued = false;
            if client.is_over_output_limit(config, now) {
                stats.counters.output_limit_disconnections += 1;
                client.expel(Expulsion::Output(client.unsent()));
            } else if let Some(Expulsion::ReplicaOutput(_)) = client.expulsion {
                stats.counters.output_limit_disconnections += 1;
            }
            let before = client.bytes_out;
            client.flush(&mut self.gate, config, acl.needs_auth(&client.identity), now);
            stats.counters.bytes_out += client.bytes_out - before;
            self.memory -= client.accounted;
            client.accounted = client.memory();
            if client.is_closing() {
                if let Some(reason) = client.expulsion.or(client.link.flood().map(Expulsion::Input))
                {
                    reason.log(client);
                }
                closed.push(*id);
                self.seats.remove(id);
            } else {
                self.memory += client.accounted;
            }
            false
        });
        closed
    }

    /// Applies the limits that depend on time, and brings the count of memory up to date.
    pub(crate) fn inspect(&mut self, config: &Config, now: Moment) {
        let (mut idle, mut to_flush) = (Vec::new(), Vec::new());
        for client in self.seats.values_mut().flatten() {
            client.note_transfer(now);
            self.memory -= client.accounted;
            client.accounted = client.memory();
            self.memory += client.accounted;
            if client.has_timed_out(config, now) {
                idle.push(client.id);
            } else if client.is_over_output_limit(config, now) || client.hoards_buffers(now) {
                to_flush.push(client.id);
            }
        }
        idle.into_iter().for_each(|id| self.expel(id, Expulsion::Idle));
        to_flush.into_iter().for_each(|id| _ = self.other_mut(id));
    }

    /// Closes the largest clients until the rest fit in `maxmemory-clients`. Returns how many.
    pub(crate) fn evict(&mut self, config: &Config, now: Moment) -> u64 {
        let limit = config.maxmemory_clients.limit(config.maxmemory);
        let Some(limit) = limit.map(|limit| limit as usize).filter(|limit| self.memory > *limit)
        else {
            return 0;
        };
        self.inspect(config, now);
        let evictable = self
            .others()
            .filter(|client| client.role == Role::Normal)
            .filter(|client| !client.no_evict && client.state != State::Closing(Close::Now));
        let mut sizes: Vec<_> = evictable.map(|client| (client.accounted, client.id)).collect();
        sizes.sort_unstable();
        let mut total: usize = sizes.iter().map(|(size, _)| size).sum();
        let mut evicted = 0;
        while let Some((size, id)) = sizes.pop_if(|_| total > limit) {
            self.expel(id, Expulsion::Memory(size));
            total -= size;
            evicted += 1;
        }
        evicted
    }
}
