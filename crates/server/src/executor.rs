//! The one task that owns the engine.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

use ochre_engine::{Engine, Event};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::yield_now;
use tokio::time::{Instant, Sleep, sleep};

use crate::error::Fatal;
use crate::threads::{Place, Threads};

const EVENTS_PER_TURN: usize = 64;
/// Tokio's timers have this resolution.
const TIMER_STEP: Duration = Duration::from_millis(1);
/// However busy the executor is, its thread's sockets are polled this often, between turns.
const POLL_SOCKETS_EVERY: Duration = Duration::from_millis(1);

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

    /// Returns how many events are left.
    fn take_waiting(&self, events: &mut Vec<Event>) -> usize {
        let (mut receiver, room) = (self.receiver(), EVENTS_PER_TURN.saturating_sub(events.len()));
        events.extend(std::iter::from_fn(|| receiver.try_recv().ok()).take(room));
        if events.len() < EVENTS_PER_TURN { 0 } else { receiver.len() }
    }

    /// Waits for an event or for `timer`. Returns whether it had to.
    async fn wait(&self, events: &mut Vec<Event>, mut timer: Pin<&mut Sleep>) -> bool {
        let mut has_waited = false;
        poll_fn(|cx| {
            // The timer comes second, because polling it takes a lock.
            if self.receiver().poll_recv_many(cx, events, EVENTS_PER_TURN).is_ready()
                || timer.as_mut().poll(cx).is_ready()
            {
                return Poll::Ready(has_waited);
            }
            has_waited = true;
            Poll::Pending
        })
        .await
    }

    /// A script may be occupying the only worker. Blocking in place hands that worker's tasks to a
    /// new thread; the short sleep gives that thread time to take them, which it then keeps.
    pub(crate) fn poll_while_busy(&self, events: &mut Vec<Event>) {
        tokio::task::block_in_place(|| std::thread::sleep(Duration::from_micros(50)));
        self.take_waiting(events);
    }
}

struct Executor {
    engine: Engine,
    inbox: Inbox,
    threads: Arc<Threads>,
}

/// Runs the engine until it stops, wherever `threads` wants it.
pub(crate) async fn run(engine: Engine, inbox: Inbox, threads: Arc<Threads>) -> Result<(), Fatal> {
    let mut executor = Box::new(Executor { engine, inbox, threads: threads.clone() });
    while !executor.engine.is_stopped() {
        let place = threads.for_executor();
        let task = threads.runtime(place).spawn(executor.run_in(place));
        executor = task.await??;
    }
    executor.engine.exit();
    Ok(())
}

impl Executor {
    /// Returns when the engine has stopped, or belongs elsewhere.
    async fn run_in(mut self: Box<Self>, place: Place) -> Result<Box<Self>, Fatal> {
        let Self { engine, inbox, threads } = &mut *self;
        let mut events = Vec::with_capacity(EVENTS_PER_TURN);
        let mut timer = pin!(sleep(Duration::ZERO));
        let mut polled_at = Instant::now();
        loop {
            let mut now = Instant::now();
            if now - polled_at > POLL_SOCKETS_EVERY {
                // This comes first, or a peer would time out over a long command with its pings unread.
                polled_at = poll_sockets().await;
                now = polled_at;
            }
            let idle = engine.run_due()?;
            if engine.is_stopped() || threads.for_executor() != place {
                return Ok(self);
            } else if idle.is_zero() {
                // Background work is waiting, but sockets get their turn between its slices.
                polled_at = poll_sockets().await;
            } else {
                // Moving the timer is costly, and waking early is harmless.
                if timer.is_elapsed() || now + idle + TIMER_STEP / 2 < timer.deadline() {
                    timer.as_mut().reset(now + idle);
                }
                if inbox.wait(&mut events, timer.as_mut()).await {
                    step_back().await;
                    polled_at = Instant::now();
                }
            }
            let left = inbox.take_waiting(&mut events);
            engine.note_queue(events.len() + left);
            engine.handle(&mut events);
            threads.note_commands(engine.commands_run());
        }
    }
}

/// Lets the tasks of this thread's ready sockets run. Returns the time after that.
async fn poll_sockets() -> Instant {
    yield_now().await;
    step_back().await;
    Instant::now()
}

/// Goes behind the tasks that are ready to run. Tokio runs a task right after the one that woke it,
/// which would give each request a turn of its own.
async fn step_back() {
    let mut has_stepped = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_stepped, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
