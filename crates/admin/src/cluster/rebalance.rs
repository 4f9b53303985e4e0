//! `cluster rebalance`.

use super::fleet::Fleet;
use super::plan::shares;
use super::status;
use super::transfer::{self, Tally};
use crate::Outcome;
use crate::client::Address;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Any node of the cluster
    node: Address,
}

pub(super) fn run(fleet: &mut Fleet, Arguments { node }: &Arguments) -> Outcome {
    fleet.reach(node)?;
    let mut tally = Tally::default();
    let survey = transfer::resume(fleet, &mut tally)?;
    transfer::carry_out(fleet, &shares::even_out(&survey.holdings()), &mut tally)?;
    let shards = status::describe(&fleet.settled()?);
    Ok(match tally.slots {
        0 => format!("{shards}The slots were even already.\n"),
        _ => format!("{shards}Moved {tally}.\n"),
    })
}
