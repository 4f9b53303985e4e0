//! `cluster`: forms and reshapes a cluster of Ochre, Redis or Valkey nodes.
//!
//! No subcommand keeps a record of its progress. Each takes a [`survey`] of what the nodes say,
//! makes a [`plan`] from that alone, and acts in steps after any of which the cluster works. That is
//! why running one again finishes its job.

mod add_node;
mod create;
mod fleet;
mod membership;
mod plan;
mod progress;
mod rebalance;
mod remove_node;
mod slots;
mod status;
mod survey;
mod table;
mod transfer;

use std::time::Duration;

use self::fleet::Fleet;
use crate::Outcome;
use crate::client::{Access, seconds};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    job: Job,
    /// How long to wait for nodes that are starting, and for the cluster to agree on each step
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, global = true)]
    wait: Duration,
    /// How long to wait for each reply
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, global = true)]
    timeout: Duration,
    #[command(flatten)]
    access: Access,
}

#[derive(clap::Subcommand)]
enum Job {
    /// Form a cluster from empty nodes; if they are one already, change nothing
    Create(create::Arguments),
    /// Show the shards, and fail if anything is amiss
    Status(status::Arguments),
    /// Add an empty node, as a primary without slots or as a replica
    AddNode(add_node::Arguments),
    /// Hand a node's slots and replicas to the others, and take it out
    RemoveNode(remove_node::Arguments),
    /// Move slots until every primary has as many, and finish moves that were cut short
    Rebalance(rebalance::Arguments),
}

pub(crate) fn run(Arguments { job, wait, timeout, access }: Arguments) -> Outcome {
    let fleet = &mut Fleet::new(access.dialer(timeout)?, wait);
    match job {
        Job::Create(arguments) => create::run(fleet, &arguments),
        Job::Status(arguments) => status::run(fleet, &arguments),
        Job::AddNode(arguments) => add_node::run(fleet, &arguments),
        Job::RemoveNode(arguments) => remove_node::run(fleet, &arguments),
        Job::Rebalance(arguments) => rebalance::run(fleet, &arguments),
    }
}

/// As in "1 key" and "2 keys".
fn counted<N: std::fmt::Display + PartialEq + From<u8>>(count: N, noun: &str) -> String {
    format!("{count} {noun}{}", if count == N::from(1) { "" } else { "s" })
}
