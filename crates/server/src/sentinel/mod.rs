//! A sentinel's I/O. Each connection, name lookup and script is a task of its own, so that none
//! can delay another.

mod link;
mod script;

use std::collections::HashMap;
use std::task::Waker;

use ochre_engine::SentinelIo;
use ochre_sentinel::{Action, Input, LinkId, ScriptId};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;

use crate::dial::Source;
use crate::tls::Tls;

const MOST_WAITING_INPUTS: usize = 1024;
/// The status with which Redis ends a simulated crash.
const CRASH_STATUS: i32 = 99;

/// The way from a task to the executor.
#[derive(Clone)]
struct Reporter {
    inputs: mpsc::Sender<Input>,
    executor: Waker,
}

impl Reporter {
    async fn report(&self, input: Input) {
        _ = self.inputs.send(input).await;
        self.executor.wake_by_ref();
    }
}

struct OpenLink {
    /// Bounded by the state machine, which drops a link whose requests go unanswered.
    requests: mpsc::UnboundedSender<Vec<u8>>,
    _task: AbortOnDropHandle<()>,
}

pub(crate) struct SentinelTasks {
    runtime: Handle,
    source: Source,
    tls: Option<Tls>,
    reporter: Reporter,
    inputs: mpsc::Receiver<Input>,
    links: HashMap<LinkId, OpenLink>,
    /// Dropping a sender kills the script.
    scripts: HashMap<ScriptId, oneshot::Sender<()>>,
}

impl SentinelTasks {
    pub(crate) fn new(executor: Waker, source: Source, tls: Option<Tls>) -> Self {
        let (sender, inputs) = mpsc::channel(MOST_WAITING_INPUTS);
        Self {
            runtime: Handle::current(),
            source,
            tls,
            reporter: Reporter { inputs: sender, executor },
            inputs,
            links: HashMap::new(),
            scripts: HashMap::new(),
        }
    }
}

impl SentinelIo for SentinelTasks {
    fn perform(&mut self, action: Action) {
        let reporter = self.reporter.clone();
        match action {
            Action::Connect(id, address) => {
                let (requests, queue) = mpsc::unbounded_channel();
                let (source, tls) = (self.source.clone(), self.tls.clone());
                let task = self.runtime.spawn(link::run(id, address, source, tls, queue, reporter));
                self.links.insert(id, OpenLink { requests, _task: AbortOnDropHandle::new(task) });
            }
            Action::Send(id, words) => {
                let mut request = Vec::new();
                ochre_protocol::encode_command(&mut request, words.iter());
                // A task that has ended has already reported that.
                _ = self.links.get(&id).map(|link| link.requests.send(request));
            }
            Action::Close(id) => drop(self.links.remove(&id)),
            Action::Resolve(host) => drop(self.runtime.spawn(resolve(host, reporter))),
            Action::RunScript(id, command) => {
                let (keep_alive, killed) = oneshot::channel();
                self.scripts.insert(id, keep_alive);
                self.runtime.spawn(script::run(id, command, killed, reporter));
            }
            Action::KillScript(id) => drop(self.scripts.remove(&id)),
            Action::Crash => {
                tracing::warn!("Sentinel CRASH because of SENTINEL simulate-failure");
                std::process::exit(CRASH_STATUS);
            }
            Action::Announce(_) => unreachable!("the engine publishes events itself"),
        }
    }

    fn next_input(&mut self) -> Option<Input> {
        let input = self.inputs.try_recv().ok()?;
        if let Input::ScriptEnded(id, _) = &input {
            self.scripts.remove(id);
        }
        Some(input)
    }
}

async fn resolve(host: String, reporter: Reporter) {
    let ips = crate::dial::addresses_of(&host).await;
    reporter.report(Input::Resolved(host, ips)).await;
}
