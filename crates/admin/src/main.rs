//! `ochre-admin`: tools for the people who run Ochre.

#![forbid(unsafe_code)]

mod check_aof;
mod check_rdb;

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

/// What a tool has to say when all is well, or why it is not.
type Outcome = Result<String, Box<dyn Error>>;

/// Tools for the people who run Ochre.
#[derive(Parser)]
#[command(name = "ochre-admin", version)]
enum Tool {
    /// Check that an RDB file would load, and summarise it
    CheckRdb(check_rdb::Arguments),
    /// Check the form of an append-only file, and repair its end
    CheckAof(check_aof::Arguments),
}

fn main() -> ExitCode {
    let outcome = match Tool::parse() {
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
