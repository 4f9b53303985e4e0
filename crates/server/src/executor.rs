//! The one task that owns the engine.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures::FutureExt;
use ochre_engine::{Engine, Event};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, sleep};

const EVENTS_PER_TURN: usize = 64;
/// Tokio's timers have this resolution.
const TIMER_STEP: Duration = Duration::from_millis(1);

/// The executor's end of the channel. A long script reads it too, from inside the engine, which is
/// why it is shared; the two never compete for the lock.
#[derive(Clone)]
pub(crate) struct Inbox(Arc<Mutex<UnboundedReceiver<Event>>>);

/// The channel needs no bound of its own: a connection has one batch, and so at most one in it.
pub(crate) fn channel() -> (UnboundedSender<Event>, Inbox) {
    let (sender, receiver) = mpsc::unbounded_channel();
    (sender, Inbox(Arc::new(Mutex::new(receiver))))
}

impl Inbox {
    fn receiver(&self) -> MutexGuard<'_, UnboundedReceiver<Event>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take_waiting(&self, events: &mut Vec<Event>) {
        let mut receiver = self.receiver();
        events.extend(std::iter::from_fn(|| receiver.try_recv().ok()).take(EVENTS_PER_TURN));
    }

    /// A script may be occupying the only worker. Blocking in place hands that worker's tasks to a
    /// new thread; the short sleep gives that thread time to take them, which it then keeps.
    pub(crate) fn poll_while_busy(&self, events: &mut Vec<Event>) {
        tokio::task::block_in_place(|| std::thread::sleep(Duration::from_micros(50)));
        self.take_waiting(events);
    }
}

pub(crate) async fn run(mut engine: Engine, inbox: Inbox) -> Result<(), String> {
    let mut events = Vec::with_capacity(EVENTS_PER_TURN);
    let mut timer = pin!(sleep(Duration::ZERO));
    loop {
        let idle = engine.run_due()?;
        if engine.is_stopped() {
            engine.exit();
            return Ok(());
        } else if idle.is_zero() {
            // Background work is waiting, but sockets get their turn between its slices.
            tokio::task::yield_now().await;
            inbox.take_waiting(&mut events);
        } else {
            // Moving the timer is costly, and waking early is harmless.
            let due = Instant::now() + idle;
            if timer.is_elapsed() || due + TIMER_STEP / 2 < timer.deadline() {
                timer.as_mut().reset(due);
            }
            poll_fn(|cx| match inbox.receiver().poll_recv_many(cx, &mut events, EVENTS_PER_TURN) {
                ready if ready.is_ready() => ready.map(drop),
                _ => timer.poll_unpin(cx),
            })
            .await;
        }
        let left = if events.len() < EVENTS_PER_TURN { 0 } else { inbox.receiver().len() };
        engine.note_queue(events.len() + left);
        engine.handle(&mut events);
    }
}
