//! Starts the threads, the listeners and the executor, and runs them until shutdown.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use ochre_config::{Config, Endpoint};
use ochre_engine::{Certificates, Clock, Dialer, Engine, Event, Host, HostError, Signal, Stage};
use ochre_storage::memory;
use ochre_system::System;
use ochre_system::os::Os;
use signal_hook::consts::SIGXCPU;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc::UnboundedSender;

use crate::bus::BusTasks;
use crate::daemon::Daemon;
use crate::dial::Source;
use crate::error::{Fatal, StartError};
use crate::executor::{self, Inbox};
use crate::gateway::Gateway;
use crate::http::Http;
use crate::listeners::Listeners;
use crate::logging::Logging;
use crate::process;
use crate::sentinel::SentinelTasks;
use crate::supervisor::Supervisor;
use crate::threads::{Place, Threads};
use crate::tls::Tls;

/// How long connections get to write their last replies at shutdown.
const LAST_REPLIES_TIMEOUT: Duration = Duration::from_millis(500);

/// Whom the process reports to.
pub(crate) struct Surroundings {
    pub(crate) logging: Logging,
    pub(crate) supervisor: Option<Supervisor>,
    pub(crate) daemon: Option<Daemon>,
}

struct ProcessHost {
    listeners: Listeners,
    logging: Logging,
    supervisor: Option<Supervisor>,
    inbox: Inbox,
    gateway: Gateway,
    source: Source,
    tls: Tls,
    system: System,
}

struct WakeExecutor(UnboundedSender<Event>);

impl Wake for WakeExecutor {
    fn wake(self: Arc<Self>) {
        _ = self.0.send(Event::Wake);
    }
}

impl Host for ProcessHost {
    fn reconfigure(&mut self, config: &Config) -> Result<(), HostError> {
        let possible = process::make_room_for_clients(config);
        if possible < config.maxclients {
            return Err(format!(
                "The operating system is not able to handle the specified number of clients, try \
                 with {possible}"
            )
            .into());
        }
        let origin = self.source.prepare(config)?;
        self.listeners.apply(config)?;
        self.source.install(origin);
        self.logging.set_level(config.loglevel);
        self.gateway.threads().apply(config);
        Ok(())
    }

    fn enter(&mut self, dir: &Path) -> Result<(), HostError> {
        Ok(std::env::set_current_dir(dir)?)
    }

    fn expire_certificates(&mut self) {
        self.listeners.expire_certificates();
    }

    fn certificates(&self) -> Certificates {
        self.tls.certificates()
    }

    fn note_stage(&mut self, stage: Stage) {
        if stage == Stage::Ready {
            tracing::info!("Ready to accept connections");
        }
        if let Some(supervisor) = &self.supervisor {
            supervisor.notify(stage);
        }
    }

    fn supervisor(&self) -> Option<&'static str> {
        self.supervisor.as_ref().map(|_| "systemd")
    }

    fn are_io_threads_active(&self) -> bool {
        self.gateway.threads().for_connections() == Place::Pool
    }

    fn poll_while_busy(&mut self, events: &mut Vec<Event>) {
        self.inbox.poll_while_busy(events);
    }

    fn system(&self) -> System {
        self.system.clone()
    }

    fn dialer(&self, to: &Endpoint, tls: bool) -> Result<Dialer, HostError> {
        let tls = tls.then(|| self.tls.connector()).transpose();
        let tls = tls?;
        Ok(crate::wire::dialer(self.source.clone(), to.clone(), tls, self.gateway.clone()))
    }
}

fn forward_signal(
    kind: SignalKind,
    meaning: Signal,
    events: UnboundedSender<Event>,
) -> Result<(), StartError> {
    let mut signals = signal(kind).map_err(StartError::Signals)?;
    tokio::spawn(async move {
        while signals.recv().await.is_some() && events.send(Event::Signal(meaning)).is_ok() {}
    });
    Ok(())
}

pub(crate) fn run(
    config: Config,
    file: Option<PathBuf>,
    around: Surroundings,
) -> Result<(), Fatal> {
    let (threads, runtimes) = Threads::start(&config).map_err(StartError::Threads)?;
    let outcome = threads.runtime(Place::Home).block_on(serve(config, file, around, &threads));
    runtimes.shut_down(LAST_REPLIES_TIMEOUT);
    outcome
}

async fn serve(
    config: Config,
    file: Option<PathBuf>,
    around: Surroundings,
    threads: &Arc<Threads>,
) -> Result<(), Fatal> {
    let Surroundings { logging, supervisor, daemon } = around;
    let (events, inbox) = executor::channel();
    forward_signal(SignalKind::terminate(), Signal::Terminate, events.clone())?;
    forward_signal(SignalKind::interrupt(), Signal::Interrupt, events.clone())?;
    // SIGKILL follows at the hard limit, so this is the last chance to save.
    forward_signal(SignalKind::from_raw(SIGXCPU), Signal::CpuLimit, events.clone())?;

    let commands = Arc::new(ochre_engine::command_table(&config)?);
    let gateway = Gateway::new(events.clone(), commands.clone(), threads.clone());
    let tls = Tls::default();
    let source = Source::new(&config)?;
    let waker = Waker::from(Arc::new(WakeExecutor(events.clone())));
    let bus =
        config.cluster_enabled.then(|| BusTasks::new(waker.clone(), source.clone(), tls.clone()));
    let bus_reception = bus.as_ref().map(|tasks| tasks.bus.clone());
    let http = Http::new(events.clone());
    let listeners = Listeners::open(&config, gateway.clone(), bus_reception, http, tls.clone())?;
    tokio::spawn(tls.clone().watch_expiry());
    let _pidfile = config.pidfile.as_deref().and_then(process::write_pidfile);

    let sentinel_tls = config.tls_replication.then(|| tls.clone());
    let system = System::new(Arc::new(Os::default()), waker.clone());
    let host = Box::new(ProcessHost {
        listeners,
        logging,
        supervisor,
        inbox: inbox.clone(),
        gateway: gateway.clone(),
        source: source.clone(),
        tls,
        system: system.clone(),
    });
    let sentinel = config.sentinel_mode.then(|| SentinelTasks::new(waker, source, sentinel_tls));
    let mut engine = Engine::new(config, file, commands, host, Clock::real(system))?;
    if let Some(tasks) = bus {
        engine.start_cluster(Box::new(tasks))?;
    }
    match sentinel {
        Some(tasks) => engine.start_sentinel(Box::new(tasks))?,
        None => engine.open_files()?,
    }
    daemon.map_or(Ok(()), Daemon::release_launcher)?;
    memory::publish();
    executor::run(engine, inbox, threads.clone()).await?;
    _ = tokio::time::timeout(LAST_REPLIES_TIMEOUT, gateway.wait_for_connections()).await;
    tracing::info!("Ochre has shut down");
    Ok(())
}
