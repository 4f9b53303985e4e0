//! Virtual time, and the processes and tasks that run on it. A seed decides which task is next.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::net::Ipv4Addr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use crate::coroutine::{self, Coroutine};

/// One step in this many is put off for a moment, as on a busy machine.
const DELAY_ONE_IN: u32 = 50;

/// Since the start of the run.
pub(crate) type Time = Duration;

/// Tasks that are paused and killed together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Process(usize);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Task(usize);

struct ProcessState {
    name: String,
    host: Ipv4Addr,
    paused_until: Time,
    is_alive: bool,
}

struct TaskState {
    process: Process,
    /// `None` while it runs, and after its end.
    coroutine: Option<Coroutine>,
    /// It is among the ready tasks, or will be when its delay is over.
    is_woken: bool,
    deadline: Option<Time>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Wake,
    /// Counts only if the task is still parked with this deadline.
    Deadline,
    EndOfDelay,
}

#[derive(Default)]
struct Scheduler {
    now: Time,
    random: fastrand::Rng,
    processes: Vec<ProcessState>,
    tasks: Vec<TaskState>,
    ready: Vec<Task>,
    timers: BinaryHeap<Reverse<(Time, Task, Timer)>>,
    running: Option<Task>,
}

thread_local! {
    static SCHEDULER: RefCell<Scheduler> = RefCell::default();
}

fn with<T>(act: impl FnOnce(&mut Scheduler) -> T) -> T {
    SCHEDULER.with_borrow_mut(act)
}

impl Scheduler {
    fn wake(&mut self, task: Task) {
        if !std::mem::replace(&mut self.tasks[task.0].is_woken, true) {
            self.ready.push(task);
        }
    }

    fn fire_timers(&mut self) {
        while let Some(&Reverse((at, task, timer))) = self.timers.peek()
            && (at <= self.now || self.ready.is_empty())
        {
            self.timers.pop();
            self.now = self.now.max(at);
            match timer {
                Timer::Deadline if self.tasks[task.0].deadline != Some(at) => {}
                Timer::Deadline | Timer::Wake => self.wake(task),
                Timer::EndOfDelay => self.ready.push(task),
            }
        }
    }

    fn next(&mut self) -> Option<Coroutine> {
        loop {
            self.fire_timers();
            let index = self.random.choice(0..self.ready.len())?;
            let task = self.ready.swap_remove(index);
            let state = &mut self.tasks[task.0];
            let mut start = self.processes[state.process.0].paused_until;
            if self.random.u32(..DELAY_ONE_IN) == 0 {
                start = start.max(self.now + Duration::from_micros(self.random.u64(..2000)));
            }
            if start > self.now {
                self.timers.push(Reverse((start, task, Timer::EndOfDelay)));
            } else if let Some(coroutine) = state.coroutine.take() {
                (state.is_woken, state.deadline, self.running) = (false, None, Some(task));
                // So a draw that happens once in a process, as for a static, moves no later one.
                fastrand::seed(self.random.u64(..));
                return Some(coroutine);
            }
        }
    }
}

pub(crate) fn reset(seed: u64) {
    SCHEDULER.set(Scheduler { random: fastrand::Rng::with_seed(seed), ..Scheduler::default() });
}

/// Runs one task until it waits. Returns whether there was one, or else the message of its panic.
pub(crate) fn step() -> Result<bool, String> {
    let Some(coroutine) = with(Scheduler::next) else { return Ok(false) };
    let outcome = catch_unwind(AssertUnwindSafe(|| coroutine.resume()));
    let task = with(|it| it.running.take()).expect("a task has run");
    let coroutine = outcome.map_err(|panic| match panic.downcast::<String>() {
        Ok(message) => *message,
        Err(panic) => panic.downcast_ref::<&str>().map_or("?", |message| message).into(),
    })?;
    with(|it| it.tasks[task.0].coroutine = coroutine);
    Ok(true)
}

pub(crate) fn kill_all() {
    (0..with(|it| it.processes.len())).map(Process).for_each(Process::kill);
}

pub(crate) fn now() -> Time {
    with(|it| it.now)
}

/// Lets time pass while the caller keeps running.
pub(crate) fn spend(duration: Duration) -> Time {
    with(|it| {
        it.now += duration;
        it.now
    })
}

/// Stops the calling task until it is woken, or until the deadline.
pub(crate) fn park(deadline: Option<Time>) {
    let task = Task::current();
    with(|it| {
        it.tasks[task.0].deadline = deadline;
        it.timers.extend(deadline.map(|at| Reverse((at, task, Timer::Deadline))));
    });
    coroutine::suspend();
}

/// Fails once the caller's process is dead, which is how its tasks come to an end.
pub(crate) fn check_alive() -> io::Result<()> {
    if Process::current().is_alive() { Ok(()) } else { Err(io::Error::other("killed")) }
}

pub(crate) fn sleep(duration: Duration) -> io::Result<()> {
    let end = now() + duration;
    while check_alive().is_ok() && now() < end {
        park(Some(end));
    }
    check_alive()
}

impl Process {
    pub(crate) fn new(name: &str, host: Ipv4Addr) -> Self {
        // Nothing that starts after the end of the run may keep it going.
        let is_alive = with(|it| it.processes.first().is_none_or(|first| first.is_alive));
        let state = ProcessState { name: name.into(), host, paused_until: Time::ZERO, is_alive };
        with(|it| {
            it.processes.push(state);
            Self(it.processes.len() - 1)
        })
    }

    pub(crate) fn running() -> Option<Self> {
        with(|it| it.running.map(|task| it.tasks[task.0].process))
    }

    pub(crate) fn current() -> Self {
        Self::running().expect("a task is running")
    }

    /// An error only ends the task.
    pub(crate) fn spawn(self, work: impl FnOnce() -> io::Result<()> + 'static) -> Task {
        let coroutine = Some(Coroutine::new(|| drop(work())));
        with(|it| {
            it.tasks.push(TaskState { process: self, coroutine, is_woken: false, deadline: None });
            let task = Task(it.tasks.len() - 1);
            it.wake(task);
            task
        })
    }

    /// Its tasks run on until they notice, but neither disk nor network obeys them any more.
    pub(crate) fn kill(self) {
        with(|it| {
            it.processes[self.0].is_alive = false;
            for task in (0..it.tasks.len()).map(Task) {
                if it.tasks[task.0].process == self {
                    it.wake(task);
                }
            }
        });
    }

    pub(crate) fn pause(self, duration: Duration) {
        with(|it| {
            let until = &mut it.processes[self.0].paused_until;
            *until = (it.now + duration).max(*until);
        });
    }

    pub(crate) fn paused_until(self) -> Time {
        with(|it| it.processes[self.0].paused_until)
    }

    pub(crate) fn is_alive(self) -> bool {
        with(|it| it.processes[self.0].is_alive)
    }

    pub(crate) fn name(self) -> String {
        with(|it| it.processes[self.0].name.clone())
    }

    pub(crate) fn host(self) -> Ipv4Addr {
        with(|it| it.processes[self.0].host)
    }
}

impl Task {
    pub(crate) fn current() -> Self {
        with(|it| it.running).expect("a task is running")
    }

    /// If it is not parked, its next [`park`] ends at once.
    pub(crate) fn wake(self) {
        with(|it| it.wake(self));
    }

    pub(crate) fn wake_at(self, at: Time) {
        with(|it| it.timers.push(Reverse((at, self, Timer::Wake))));
    }

    pub(crate) fn waker(self) -> Waker {
        Arc::new(self).into()
    }
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        Self::wake(*self);
    }
}
