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

use clap::Parser;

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
    let outcome = match Tool::parse() {
        Tool::Ping(arguments) => ping::run(arguments),
        Tool::Cluster(arguments) => cluster::run(arguments),
        Tool::CheckRdb(arguments) => check_rdb::run(&arguments),
        Tool::CheckAof(arguments) => check_aof::run(&arguments),
    };
    match outcome.and_then(|report| Ok(io::stdout().write_all(report.as_bytes())?)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}
