//! `ochre-admin`: tools for the people who run Ochre.

#![forbid(unsafe_code)]

mod check_aof;
mod check_rdb;
mod client;
mod cluster;
mod ping;

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;
use signal_hook::consts::SIGXFSZ;

/// An error is a sentence for the operator.
type Result<T = (), E = Box<dyn Error>> = std::result::Result<T, E>;
/// What a tool has to say when all is well, or why it is not.
type Outcome = Result<String>;

/// Tools for the people who run Ochre.
#[derive(Parser)]
#[command(name = "ochre-admin", version)]
enum Tool {
    /// Check that a server or a sentinel is ready for commands
    Ping(ping::Arguments),
    /// Form, inspect and reshape a cluster
    Cluster(cluster::Arguments),
    /// Check that an RDB file would load, and summarise it
    CheckRdb(check_rdb::Arguments),
    /// Check the form of an append-only file, and repair its end
    CheckAof(check_aof::Arguments),
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // `eprintln!` would panic at a closed pipe or a full file.
            _ = writeln!(io::stderr(), "{error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result {
    // With any handler, a write past `ulimit -f` fails as one to a full disk does.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    let report = match Tool::parse() {
        Tool::Ping(arguments) => ping::run(arguments),
        Tool::Cluster(arguments) => cluster::run(arguments),
        Tool::CheckRdb(arguments) => check_rdb::run(&arguments),
        Tool::CheckAof(arguments) => check_aof::run(&arguments),
    };
    Ok(io::stdout().write_all(report?.as_bytes())?)
}
