//! Clients that wait in a command. A change to a key runs the commands of the waiters that it can
//! serve again, in their order of arrival.

mod queue;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use ochre_commands::{Need, RawArgs, Resolved, Wait};
use ochre_protocol::OwnedArgs;
use ochre_storage::{DbIndex, HashMap};
use ochre_system::{ClientId, Moment};

use self::queue::{Queue, Round, Ticket};

struct Waiter<G> {
    ticket: Ticket,
    db: DbIndex,
    needs: Vec<(Box<[u8]>, Need)>,
    deadline: Option<Moment>,
    command: Option<Resolved>,
    args: Option<OwnedArgs>,
    give_up: G,
}

/// How a wait ends other than by being served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    Timeout,
    /// CLIENT UNBLOCK with ERROR.
    Error,
}

pub(crate) enum Ready {
    Key(DbIndex, Box<[u8]>),
    Retry(ClientId),
    Interrupted(ClientId, Interruption),
}

/// `G` is what a waiter's owner needs when its time is up.
pub(crate) struct Blocking<G> {
    waiters: HashMap<ClientId, Waiter<G>>,
    queues: BTreeMap<DbIndex, HashMap<Box<[u8]>, Queue>>,
    deadlines: BTreeSet<(Moment, ClientId)>,
    ready: VecDeque<Ready>,
    last_ticket: Ticket,
}

impl<G> Default for Blocking<G> {
    fn default() -> Self {
        let (waiters, queues, deadlines, ready, last_ticket) = Default::default();
        Self { waiters, queues, deadlines, ready, last_ticket }
    }
}

impl<G: Copy> Blocking<G> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    pub(crate) fn client_count(&self) -> usize {
        self.waiters.len()
    }

    pub(crate) fn timeout_count(&self) -> usize {
        self.deadlines.len()
    }

    /// How many keys have waiters, and how many of those have one that cares if the key goes.
    pub(crate) fn key_counts(&self) -> (usize, usize) {
        let queues = self.queues.values().flat_map(HashMap::values);
        (
            queues.clone().count(),
            queues.filter(|queue| queue.needs().any(Need::ends_on_loss)).count(),
        )
    }

    #[inline]
    pub(crate) fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(crate) fn next_timeout(&self) -> Option<Moment> {
        self.deadlines.first().map(|(deadline, _)| *deadline)
    }

    pub(crate) fn add(&mut self, id: ClientId, db: DbIndex, wait: Wait, give_up: G, now: Moment) {
        let Wait { needs, timeout, retry_as: args, .. } = wait;
        let ticket = self.last_ticket.next();
        self.last_ticket = ticket;
        for (key, need) in &needs {
            let queue = self.queues.entry(db).or_default().entry(key.clone()).or_default();
            queue.join(need.clone(), ticket, id);
        }
        let deadline = timeout.duration().map(|timeout| now + timeout);
        self.deadlines.extend(deadline.map(|deadline| (deadline, id)));
        self.waiters
            .insert(id, Waiter { ticket, db, needs, deadline, command: None, args, give_up });
    }

    /// Keeps the command that has just blocked, to run it again.
    pub(crate) fn keep_request(&mut self, id: ClientId, command: Resolved, args: RawArgs<'_>) {
        if let Some(waiter) = self.waiters.get_mut(&id).filter(|waiter| waiter.command.is_none()) {
            waiter.command = Some(command);
            waiter.args.get_or_insert_with(|| args.into());
        }
    }

    pub(crate) fn remove(&mut self, id: ClientId) {
        let Some(waiter) = self.waiters.remove(&id) else { return };
        if let Some(deadline) = waiter.deadline {
            self.deadlines.remove(&(deadline, id));
        }
        let queues = self.queues.entry(waiter.db).or_default();
        for (key, need) in &waiter.needs {
            let Some(queue) = queues.get_mut(key) else { continue };
            queue.leave(need, waiter.ticket);
            if queue.is_empty() {
                queues.remove(key);
            }
        }
    }

    pub(crate) fn signal(&mut self, db: DbIndex, key: &[u8]) {
        if self.queue(db, key).is_some_and(|queue| !std::mem::replace(&mut queue.is_ready, true)) {
            self.ready.push_back(Ready::Key(db, key.into()));
        }
    }

    pub(crate) fn signal_all(&mut self, db: DbIndex) {
        let keys: Vec<_> =
            self.queues.get(&db).into_iter().flat_map(HashMap::keys).cloned().collect();
        keys.iter().for_each(|key| self.signal(db, key));
    }

    /// Has a client's command run again after the current one.
    pub(crate) fn retry(&mut self, id: ClientId) {
        self.ready.push_back(Ready::Retry(id));
    }

    /// Does that for each client whose first key passes `test`.
    pub(crate) fn retry_if(&mut self, test: impl Fn(&[u8]) -> bool) {
        let passes = |waiter: &Waiter<G>| waiter.needs.first().is_some_and(|(key, _)| test(key));
        let ids = self.waiters.iter().filter(|(_, waiter)| passes(waiter)).map(|(id, _)| *id);
        self.ready.extend(ids.map(Ready::Retry));
    }

    pub(crate) fn waits_for_keys(&self, id: ClientId) -> bool {
        self.waiters.get(&id).is_some_and(|waiter| !waiter.needs.is_empty())
    }

    /// Ends a client's wait after the current command. Returns whether it was waiting.
    pub(crate) fn interrupt(&mut self, id: ClientId, how: Interruption) -> bool {
        self.ready.push_front(Ready::Interrupted(id, how));
        self.waiters.contains_key(&id)
    }

    pub(crate) fn next_ready(&mut self) -> Option<Ready> {
        self.ready.pop_front()
    }

    /// A client whose time is up.
    pub(crate) fn next_timed_out(&mut self, now: Moment) -> Option<ClientId> {
        self.deadlines.first().filter(|(deadline, _)| *deadline <= now)?;
        self.deadlines.pop_first().map(|(_, id)| id)
    }

    /// Lends out a waiter's command. [`Self::remove`] or [`Self::wait_on`] must follow.
    pub(crate) fn take_request(&mut self, id: ClientId) -> Option<(Resolved, OwnedArgs, G)> {
        let waiter = self.waiters.get_mut(&id)?;
        Some((waiter.command?, waiter.args.take()?, waiter.give_up))
    }

    pub(crate) fn wait_on(&mut self, id: ClientId, args: OwnedArgs) {
        if let Some(waiter) = self.waiters.get_mut(&id) {
            waiter.args = Some(args);
        }
    }

    /// Starts on the waiters for a key that is ready.
    pub(crate) fn start_round(
        &mut self,
        db: DbIndex,
        key: &[u8],
        is_met: impl Fn(&Need) -> bool,
    ) -> Round {
        self.queue(db, key).map(|queue| queue.start_round(is_met)).unwrap_or_default()
    }

    /// The next waiter that the key may serve as it is now.
    pub(crate) fn next_in_round(
        &mut self,
        round: &mut Round,
        db: DbIndex,
        key: &[u8],
        is_met: impl Fn(&Need) -> bool,
    ) -> Option<ClientId> {
        self.queue(db, key)?.next_in(round, is_met)
    }

    fn queue(&mut self, db: DbIndex, key: &[u8]) -> Option<&mut Queue> {
        self.queues.get_mut(&db)?.get_mut(key)
    }
}
