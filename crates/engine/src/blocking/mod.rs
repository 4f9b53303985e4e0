//! Clients that wait in a command. A change to a key runs the commands of the waiters that it can
//! serve again, in their order of arrival.

mod queue;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use ochre_commands::{Error, Flags, Need, Origin, RawArgs, Resolved, Result, Timeout, Wait};
use ochre_dataset::Dataset;
use ochre_protocol::OwnedArgs;
use ochre_storage::{DbIndex, Entry, HashMap, Key};
use ochre_system::Moment;

use self::queue::{Queue, Ticket};
use crate::client::{ClientId, State};
use crate::context::{Context, Turn};

/// Writes the reply when time is up.
type GiveUp = fn(&mut Context<'_>);

struct Waiter {
    ticket: Ticket,
    db: DbIndex,
    needs: Vec<(Box<[u8]>, Need)>,
    deadline: Option<Moment>,
    command: Option<Resolved>,
    args: Option<OwnedArgs>,
    give_up: GiveUp,
}

/// How a wait ends other than by being served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    Timeout,
    /// CLIENT UNBLOCK with ERROR.
    Error,
}

enum Ready {
    Key(DbIndex, Box<[u8]>),
    Retry(ClientId),
    Interrupted(ClientId, Interruption),
}

#[derive(Default)]
pub(crate) struct Blocking {
    waiters: HashMap<ClientId, Waiter>,
    queues: BTreeMap<DbIndex, HashMap<Box<[u8]>, Queue>>,
    deadlines: BTreeSet<(Moment, ClientId)>,
    ready: VecDeque<Ready>,
    last_ticket: Ticket,
}

impl Context<'_> {
    /// A transaction or a script cannot wait, since nothing else may run in the middle of it.
    pub(crate) fn can_block(&self) -> bool {
        matches!(self.origin, Origin::Client | Origin::Retry) && !self.db.is_replaying()
    }

    /// Has the client wait for keys. If its command is being tried again, it keeps its place and
    /// its first deadline.
    pub(crate) fn wait_for_keys(&mut self, wait: Wait) {
        if self.can_block() {
            self.start_waiting(wait, |cx| cx.reply.null_array());
        } else {
            (wait.at_once)(self.reply);
        }
    }

    /// Has the client wait for [`Blocking::retry`], or else for the timeout.
    pub(crate) fn block(&mut self, timeout: Timeout, give_up: GiveUp) -> Result {
        if self.can_block() {
            self.start_waiting(Wait::until(std::iter::empty(), timeout), give_up);
        } else {
            give_up(self);
        }
        Ok(())
    }

    fn start_waiting(&mut self, wait: Wait, give_up: GiveUp) {
        self.client.state = State::Blocked;
        if self.origin == Origin::Client {
            let now = self.server.clock.now();
            self.server.blocking.add(self.client.id, self.db.view.db, wait, give_up, now);
        }
    }
}

impl Blocking {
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

    fn add(&mut self, id: ClientId, db: DbIndex, wait: Wait, give_up: GiveUp, now: Moment) {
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
        let passes = |waiter: &Waiter| waiter.needs.first().is_some_and(|(key, _)| test(key));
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

    fn queue(&mut self, db: DbIndex, key: &[u8]) -> Option<&mut Queue> {
        self.queues.get_mut(&db)?.get_mut(key)
    }
}

/// Serves waiters until no key is ready. Serving one may make more keys ready.
pub(crate) fn serve_ready(turn: &mut Turn<'_>) {
    while let Some(ready) = turn.server.blocking.ready.pop_front() {
        match ready {
            Ready::Key(db, key) => serve_key(turn, db, &key),
            Ready::Retry(id) => run_again(turn, id),
            Ready::Interrupted(id, how) => interrupt(turn, id, how),
        }
    }
}

fn serve_key(turn: &mut Turn<'_>, db: DbIndex, key: &[u8]) {
    let Some(queue) = turn.server.blocking.queue(db, key) else { return };
    queue.is_ready = false;
    let key = Key::new(key);
    let is_met =
        |dataset: &Dataset, need: &Need| need.is_met_by(dataset.peek_in(db, key).map(Entry::value));
    // The next waiter of each line, so that the lines are served as one.
    let mut heads: BTreeSet<_> = (queue.needs().filter(|need| is_met(turn.db, need)))
        .filter_map(|need| Some((queue.first(need, Ticket::default())?, need.clone())))
        .collect();
    while let Some(((ticket, id), need)) = heads.pop_first() {
        if is_met(turn.db, &need) {
            run_again(turn, id);
            let queue = turn.server.blocking.queue(db, key.bytes);
            let next = queue.and_then(|queue| queue.first(&need, ticket.next()));
            heads.extend(next.map(|next| (next, need)));
        }
    }
}

fn run_again(turn: &mut Turn<'_>, id: ClientId) {
    resume(turn, id, |cx, command, args, _| {
        let waits_for_keys = command.flags.contains(Flags::BLOCKING);
        if waits_for_keys && crate::migration::holds(cx.server, command, args) {
            cx.client.state = State::Blocked;
            return cx.server.migration.retry_later(id);
        }
        // The user may have lost the right to the key while the client waited, or the node its slot.
        let routed = if waits_for_keys { cx.route_again(command, args) } else { Ok(()) };
        match crate::access::authorize(cx, command, args).and(routed) {
            Ok(()) => cx.call(command, args, None),
            Err(error) => {
                cx.server.stats.record_rejection(command.id);
                cx.reply_error(&error, Some(&command));
            }
        }
    });
}

fn interrupt(turn: &mut Turn<'_>, id: ClientId, how: Interruption) {
    resume(turn, id, |cx, command, args, give_up| {
        match how {
            Interruption::Timeout => give_up(cx),
            Interruption::Error => {
                cx.reply_error(&Error::coded("UNBLOCKED client unblocked via CLIENT UNBLOCK"), None)
            }
        }
        cx.client.commands_run += 1;
        crate::stats::record_call(cx, command, args, 0, how == Interruption::Error);
    });
}

/// Lets `answer` reply for a blocked client. Unless that blocks it again, its batch goes on.
fn resume(
    turn: &mut Turn<'_>,
    id: ClientId,
    answer: impl FnOnce(&mut Context<'_>, Resolved, RawArgs<'_>, GiveUp),
) {
    let Some(waiter) = turn.server.blocking.waiters.get_mut(&id) else { return };
    let (Some(command), Some(args), give_up) = (waiter.command, waiter.args.take(), waiter.give_up)
    else {
        return;
    };
    let finished = turn.with_client(id, Origin::Retry, |cx| {
        if cx.client.state == State::Blocked {
            let (start, reply_start, changes) = (cx.reply.defer(), cx.reply.len(), cx.db.changes());
            cx.client.state = State::Ready;
            answer(cx, command, args.as_args(), give_up);
            cx.apply_reply_mode(Some(command), start);
            cx.commit_write(reply_start, changes);
        }
        cx.client.state != State::Blocked
    });
    let server = &mut *turn.server;
    if finished == Some(true) {
        server.blocking.remove(id);
        server.clients.resume(id);
    } else if let Some(waiter) = server.blocking.waiters.get_mut(&id) {
        waiter.args = Some(args);
    }
}

pub(crate) fn time_out(turn: &mut Turn<'_>) {
    let now = turn.server.clock.now();
    while let Some(&(_, id)) =
        turn.server.blocking.deadlines.first().filter(|(deadline, _)| *deadline <= now)
    {
        turn.server.blocking.deadlines.pop_first();
        interrupt(turn, id, Interruption::Timeout);
    }
}
