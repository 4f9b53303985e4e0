//! One run of the server: a real engine, and all that the `server` crate would put around it.

mod bus;
mod connection;
mod gateway;
mod host;
mod links;
mod sentinel;
mod services;

use std::cell::Cell;
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ochre_config::Config;
use ochre_engine::{Clock, CommandTable, Engine, Event, Signal};
use ochre_system::System;

use self::gateway::Gateway;
use self::host::SimulatedHost;
pub(crate) use self::services::Hardware;
use self::services::SimulatedServices;
use crate::scheduler::{self, Process};
use crate::{chance, network};

/// As Tokio's timers have.
const TIMER_STEP: Duration = Duration::from_millis(1);

/// A plain server's, a cluster node's and a sentinel's.
static TABLES: LazyLock<[Arc<CommandTable>; 3]> = LazyLock::new(|| {
    [(false, false), (true, false), (false, true)].map(|(cluster_enabled, sentinel_mode)| {
        let config = Config { cluster_enabled, sentinel_mode, ..Config::default() };
        Arc::new(ochre_engine::command_table(&config).expect("no command is renamed"))
    })
});

/// Ahead of any run, so that they are the same whichever seed comes first.
pub(crate) fn build_command_tables() {
    LazyLock::force(&TABLES);
}

pub(crate) enum Exit {
    Killed,
    ShutDown,
    Failed(String),
}

#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) process: Process,
    gateway: Gateway,
    exit: Rc<Cell<Option<Exit>>>,
}

impl Node {
    pub(crate) fn start(name: &str, host: Ipv4Addr, config: Config, hardware: Hardware) -> Self {
        let table = usize::from(config.cluster_enabled) + 2 * usize::from(config.sentinel_mode);
        let (process, gateway) = (Process::new(name, host), Gateway::new(TABLES[table].clone()));
        let node = Self { process, gateway: gateway.clone(), exit: Rc::default() };
        let exit = node.exit.clone();
        process.spawn(move || {
            let outcome = serve(config, hardware, &gateway);
            scheduler::check_alive()?;
            // The connections get to write their last replies.
            scheduler::sleep(chance::millis(0..5))?;
            exit.set(Some(outcome.map_or_else(Exit::Failed, |()| Exit::ShutDown)));
            process.kill();
            Ok(())
        });
        node
    }

    pub(crate) fn terminate(&self) {
        self.gateway.send(Event::Signal(Signal::Terminate));
    }

    /// Says once how the process has ended.
    pub(crate) fn take_exit(&self) -> Option<Exit> {
        (!self.process.is_alive()).then(|| self.exit.take().unwrap_or(Exit::Killed))
    }
}

/// The executor's task.
fn serve(config: Config, hardware: Hardware, gateway: &Gateway) -> Result<(), String> {
    let services = Arc::new(SimulatedServices::new(&hardware));
    let system = System::new(services, gateway.executor());
    let accepting = gateway.clone();
    network::listen(config.port, move |socket| {
        connection::announce(&socket, &accepting).serve(&socket, &[])
    });
    let bus = config.cluster_enabled.then(|| bus::Bus::listen(&config, gateway));
    let sentinel = config.sentinel_mode.then(|| sentinel::SentinelLinks::new(gateway));
    let host = SimulatedHost { system: system.clone(), gateway: gateway.clone(), hardware };
    let commands = gateway.commands.clone();
    let mut engine = Engine::new(config, None, commands, Box::new(host), Clock::following(system))
        .map_err(reason)?;
    if let Some(bus) = bus {
        engine.start_cluster(Box::new(bus)).map_err(reason)?;
    }
    match sentinel {
        Some(links) => engine.start_sentinel(Box::new(links)).map_err(reason)?,
        None => engine.open_files().map_err(reason)?,
    }
    let mut events = Vec::new();
    while scheduler::check_alive().is_ok() {
        let idle = engine.run_due().map_err(reason)?;
        if engine.is_stopped() {
            break;
        }
        gateway.wait(if idle.is_zero() { chance::micros(10..200) } else { idle.max(TIMER_STEP) });
        gateway.take_events(&mut events);
        engine.handle(&mut events);
    }
    Ok(())
}

fn reason(error: impl ToString) -> String {
    error.to_string()
}
