//! `cluster remove-node`.

use super::fleet::{Fleet, Step};
use super::plan::{Move, placement, shares};
use super::slots::Slots;
use super::survey::Survey;
use super::table::NodeId;
use super::transfer::{self, Tally};
use super::{counted, membership, status};
use crate::client::{Address, command};
use crate::{Outcome, Result};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Any node that stays
    node: Address,
    /// The node to remove, by its address or id; it is left running, and empty
    old: String,
}

pub(super) fn run(fleet: &mut Fleet, Arguments { node, old }: &Arguments) -> Outcome {
    let entry = fleet.reach(node)?;
    let survey = fleet.survey();
    let Some(id) = &membership::find(fleet, &survey, old)? else {
        return Ok(format!("{old} is not in this cluster. Nothing has changed.\n"));
    };
    if id == entry.id() {
        return Err(format!("{node} is the node to remove; name one that stays first").into());
    }

    let mut tally = Tally::default();
    match survey.view(id) {
        None if survey.member(id).is_some_and(|line| !line.slots.is_empty()) => {
            return Err(format!(
                "{old} owns slots and does not answer, so its keys cannot be moved; start it, or \
                 run CLUSTER FAILOVER FORCE on a replica of it"
            )
            .into());
        }
        None => {}
        Some(view) => {
            // A node that knows nobody has been reset by an earlier run.
            if !view.table.others.is_empty() {
                release(fleet, id, &mut tally)?;
            }
            // This is refused by a primary that holds keys. The node keeps its id for now, so that
            // another run can tell which member it was.
            fleet.node(id)?.run(command!["CLUSTER", "RESET", "SOFT"])?;
        }
    }
    forget(fleet, id)?;
    if survey.view(id).is_some() {
        // The others ignore the old id for a minute, and the node may be wanted back sooner.
        fleet.node(id)?.run(command!["CLUSTER", "RESET", "HARD"])?;
    }

    let survey = fleet.survey();
    let mut report = status::describe(&survey);
    for absent in &survey.absent {
        report += &format!("If {} comes back, run this again.\n", absent.line.name());
    }
    if tally.slots > 0 {
        report += &format!("Moved {tally}.\n");
    }
    Ok(report + &format!("{old} has left the cluster.\n"))
}

/// Passes on all that the node is needed for.
fn release(fleet: &mut Fleet, id: &NodeId, tally: &mut Tally) -> Result {
    let survey = transfer::resume(fleet, tally)?;
    let mut moves = shares::drain(&survey.holdings(), id).ok_or_else(|| {
        format!("{} is the only primary, so its keys have nowhere to go", survey.name(id))
    })?;
    if let Some(step) = moves.last_mut() {
        // Replicas guard the keys for as long as they can. With the last slot they would all follow
        // its new owner, so they are placed just before that.
        let last =
            Move { slots: step.slots.iter().rev().take(1).collect::<Slots>(), ..step.clone() };
        step.slots = step.slots.without(&last.slots);
        transfer::carry_out(fleet, &moves, tally)?;
        let survey = fleet.settled()?;
        let homes = homes(&survey, id);
        membership::replicate(fleet, &homes)?;
        transfer::carry_out(fleet, &[last], tally)?;
    }
    // Resetting a replica wipes it, which is safe only while its primary is there.
    let survey = fleet.settled()?;
    match survey.view(id) {
        Some(view) if view.own().is_primary && (view.has_slots() || view.keys > 0) => {
            let keys = counted(view.keys, "key");
            Err(format!("{} still has slots or keys ({keys}); run this again", view.address).into())
        }
        Some(_) => Ok(()),
        None => membership::await_replicas(fleet, std::slice::from_ref(id)),
    }
}

fn homes(survey: &Survey, leaver: &NodeId) -> Vec<(NodeId, NodeId)> {
    placement::homes(survey, &Vec::from_iter(survey.replicas_of(leaver)), Some(leaver))
}

/// Goes on until no node knows it, since one that does would tell the rest again.
fn forget(fleet: &mut Fleet, id: &NodeId) -> Result {
    fleet.shunned = Some(id.clone());
    fleet.wait(|fleet| {
        let survey = fleet.survey();
        let homes = homes(&survey, id);
        if !homes.is_empty() {
            membership::replicate(fleet, &homes)?;
            return Ok(Step::Working("placing its replicas".into()));
        }
        let loading = survey.absent.iter().find(|absent| absent.is_loading);
        if let Some(absent) = loading {
            return Ok(Step::Working(absent.to_string()));
        }
        let mut step = Step::Done(());
        for view in survey.views.iter().filter(|view| view.knows(id)) {
            step = Step::Waiting(
                match fleet.node(view.id())?.run(command!["CLUSTER", "FORGET", id]) {
                    Ok(()) => format!("{} keeps hearing of the node", view.address),
                    // Newer nodes tell each other to forget, so it may have done that since.
                    Err(failure) => failure.to_string(),
                },
            );
        }
        Ok(step)
    })
}
