//! `cluster create`.

use super::fleet::Fleet;
use super::plan::formation::{self, Formation};
use super::{membership, status};
use crate::client::{Address, command};
use crate::{Outcome, Result};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Every node, as HOST or HOST:PORT; the first on each host become primaries
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<Address>,
    /// Replicas for each primary
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    replicas: u16,
}

pub(super) fn run(fleet: &mut Fleet, Arguments { nodes, replicas }: &Arguments) -> Outcome {
    let replicas = usize::from(*replicas);
    formation::shard_count(nodes.len(), replicas)?;
    let views = nodes.iter().map(|address| fleet.reach(address)).collect::<Result<Vec<_>>>()?;
    let formation = formation::plan(&views, replicas)?;

    // Slots go out before the nodes meet, so that a node's first words tell of them.
    for (id, epoch) in &formation.epochs {
        match fleet.node(id)?.run(command!["CLUSTER", "SET-CONFIG-EPOCH", epoch]) {
            // It is in a handshake. The nodes settle a tie by themselves.
            Err(failure) if failure.refusal().is_some() => {}
            outcome => outcome?,
        }
    }
    for (id, slots) in &formation.slots {
        let mut assign = command!["CLUSTER", "ADDSLOTSRANGE"];
        assign.extend(slots.runs().flat_map(|(first, last)| command![first, last]));
        fleet.node(id)?.run(assign)?;
    }
    if formation.must_meet {
        membership::acquaint(fleet)?;
    }
    membership::replicate(fleet, &formation.replicas)?;
    fleet.settled()?;
    membership::await_replicas(fleet, &Vec::from_iter(views.iter().map(|view| view.id().clone())))?;

    let verdict = match formation == Formation::default() {
        true => "The cluster was formed already. Nothing has changed.",
        false => "The cluster is formed.",
    };
    Ok(format!("{}{verdict}\n", status::describe(&fleet.settled()?)))
}
