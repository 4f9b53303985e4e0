//! The way from a node's other tasks to its executor.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Wake, Waker};
use std::time::Duration;

use ochre_engine::{ClientId, CommandTable, Event};

use crate::scheduler::{self, Task};

#[derive(Default)]
struct Inbox {
    events: Vec<Event>,
    /// The executor, while it waits for events.
    waiter: Option<Task>,
    last_client: u64,
}

#[derive(Clone)]
pub(super) struct Gateway {
    pub(super) commands: Arc<CommandTable>,
    inbox: Arc<Mutex<Inbox>>,
}

impl Gateway {
    pub(super) fn new(commands: Arc<CommandTable>) -> Self {
        Self { commands, inbox: Arc::default() }
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.inbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn new_client(&self) -> ClientId {
        let mut inbox = self.inbox();
        inbox.last_client += 1;
        ClientId(inbox.last_client)
    }

    pub(super) fn send(&self, event: Event) {
        let mut inbox = self.inbox();
        inbox.events.push(event);
        if let Some(executor) = inbox.waiter.take() {
            executor.wake();
        }
    }

    /// Lets other tasks run, and goes on when there is an event or `patience` has run out.
    pub(super) fn wait(&self, patience: Duration) {
        let patience = if self.inbox().events.is_empty() { patience } else { Duration::ZERO };
        self.inbox().waiter = Some(Task::current());
        scheduler::park(Some(scheduler::now() + patience));
        self.inbox().waiter = None;
    }

    pub(super) fn take_events(&self, events: &mut Vec<Event>) {
        events.append(&mut self.inbox().events);
    }

    pub(super) fn executor(&self) -> Waker {
        Arc::new(self.clone()).into()
    }
}

impl Wake for Gateway {
    fn wake(self: Arc<Self>) {
        self.send(Event::Wake);
    }
}
