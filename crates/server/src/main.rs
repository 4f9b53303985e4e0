//! `ochre-server`: sockets, tasks and the process around the engine. It knows nothing of what a
//! command means.

#![forbid(unsafe_code)]

mod bus;
mod connection;
mod daemon;
mod dial;
mod error;
mod executor;
mod gateway;
mod http;
mod huge_pages;
mod listeners;
mod logging;
mod process;
mod sentinel;
mod server;
mod supervisor;
mod threads;
mod tls;
mod transport;
mod wire;

use std::io::{self, Write};
use std::process::ExitCode;

use ochre_config::{Invocation, Loaded, LogFormat};
use ochre_storage::memory::Allocator;
use signal_hook::consts::{SIGHUP, SIGXFSZ};

use crate::daemon::Daemon;
use crate::error::Fatal;
use crate::supervisor::Supervisor;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn main() -> ExitCode {
    match obey_command_line() {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            complain("ochre-server", &message.to_string());
            ExitCode::FAILURE
        }
    }
}

fn obey_command_line() -> Result<(), Fatal> {
    // A write past `ulimit -f` then fails, as one to a full disk does.
    process::survive(SIGXFSZ)?;
    let invocation = ochre_config::parse_command_line(process::arguments(), std::env::vars_os());
    match invocation? {
        Invocation::Help(text) => print(&text),
        Invocation::Version => print(&format!("ochre-server {VERSION}\n")),
        Invocation::Check(loaded) => check(&loaded),
        Invocation::Run(loaded) => run(loaded),
    }
}

/// `print!` would panic at a closed pipe or a full file.
fn print(text: &str) -> Result<(), Fatal> {
    io::stdout().write_all(text.as_bytes()).map_err(|error| format!("cannot print: {error}").into())
}

fn complain(label: &str, text: &str) {
    _ = writeln!(io::stderr(), "{label}: {text}");
}

fn check(loaded: &Loaded) -> Result<(), Fatal> {
    loaded.warnings.iter().for_each(|warning| complain("warning", warning));
    process::enter(&loaded.config.dir)?;
    ochre_engine::Engine::check(&loaded.config, &*ochre_system::os::system().disk())?;
    dial::Source::new(&loaded.config)?;
    if let Some(credentials) = tls::Credentials::load(&loaded.config)? {
        credentials.check_dates()?.iter().for_each(|warning| complain("warning", warning));
    }
    let config = &loaded.config;
    print(&format!("The configuration is valid. It differs from the defaults in {config:#?}\n"))
}

fn run(Loaded { mut config, file, mut warnings, standard_input }: Loaded) -> Result<(), Fatal> {
    let supervisor = Supervisor::find(config.supervised).unwrap_or_else(|warning| {
        warnings.push(warning.to_string());
        None
    });
    let daemon = Daemon::this_process()?;
    if daemon.is_some() {
        config.pidfile.get_or_insert_with(|| daemon::PIDFILE.into());
    } else if config.daemonize && supervisor.is_none() {
        return Ok(daemon::launch(file.as_deref(), standard_input.as_deref())?);
    }
    // A terminal that closes must not end the server.
    process::survive(SIGHUP)?;
    process::enter(&config.dir)?;
    let logging = logging::Logging::start(&config)?;
    process::abort_on_panic();
    tracing::info!(version = VERSION, pid = std::process::id(), "Ochre is starting");
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

    let possible = process::make_room_for_clients(&config);
    if possible < config.maxclients {
        tracing::warn!(
            "maxclients is lowered to {possible}; raise the limit on open files (ulimit -n) for more"
        );
        config.maxclients = possible;
    }
    huge_pages::start(config.disable_thp);
    // Standard error gets it in any case, and is usually read together with standard output.
    let is_log_apart = config.logfile.is_some() || config.log_format == LogFormat::Json;
    server::run(config, file, server::Surroundings { logging, supervisor, daemon }).inspect_err(
        |message| {
            if is_log_apart {
                tracing::error!("{message}")
            }
        },
    )
}
