//! `cluster add-node`.

use super::fleet::Fleet;
use super::plan::{Obstacle, Refusal, placement};
use super::survey::{Survey, View};
use super::table::NodeId;
use super::{membership, status};
use crate::client::{Address, Response, command};
use crate::{Outcome, Result};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Any node of the cluster
    node: Address,
    /// The node to add
    new: Address,
    /// Make it a replica of the primary that has the fewest, on another host if there is one
    #[arg(long)]
    replica: bool,
    /// Make it a replica of this primary, given by its address or id
    #[arg(long, value_name = "PRIMARY", conflicts_with = "replica")]
    replica_of: Option<String>,
}

pub(super) fn run(fleet: &mut Fleet, arguments: &Arguments) -> Outcome {
    let Arguments { node, new, replica, replica_of } = arguments;
    let entry = fleet.reach(node)?;
    let survey = fleet.survey();
    if !survey.unassigned().is_empty() && entry.table.others.is_empty() {
        return Err(
            format!("{node} is in no cluster; name a member first, then the new node").into()
        );
    }
    let newcomer = fleet.reach(new)?;
    if newcomer.id() == entry.id() {
        return Err(format!("{node} and {new} are the same node").into());
    }
    check_newcomer(&survey, &newcomer)?;

    let (id, own) = (newcomer.id(), newcomer.own());
    let primary = match replica_of {
        Some(name) => Some(find_primary(fleet, &survey, name)?),
        None if *replica => own.follows.clone().or_else(|| {
            placement::homes(&survey, &[&newcomer], None).pop().map(|(_, primary)| primary)
        }),
        None if own.is_primary => None,
        None => return Err(format!("{new} is in the cluster already, as a replica").into()),
    };
    if *replica || replica_of.is_some() {
        if newcomer.has_slots() {
            return Err(format!("{new} is in the cluster already, and owns slots").into());
        }
        if primary.as_ref().is_none_or(|primary| primary == id) {
            return Err(format!("there is no primary for {new} to follow").into());
        }
    } else if !newcomer.has_slots() {
        copy_functions(fleet, &survey, id)?;
    }

    membership::acquaint(fleet)?;
    let role = match primary {
        None if newcomer.has_slots() => "a primary.".into(),
        None => "a primary without slots. `cluster rebalance` gives it some.".into(),
        Some(primary) => {
            let role = format!("a replica of {}.", survey.name(&primary));
            match own.follows.as_ref() == Some(&primary) {
                true => membership::await_replicas(fleet, std::slice::from_ref(id))?,
                false => membership::replicate(fleet, &[(id.clone(), primary)])?,
            }
            role
        }
    };
    Ok(format!("{}{new} is {role}\n", status::describe(&fleet.settled()?)))
}

/// Joining would merge another cluster into this one, or throw the node's keys away.
fn check_newcomer(survey: &Survey, newcomer: &View) -> Result<(), Refusal> {
    let has_met = survey.member(newcomer.id()).is_some()
        || survey.views.iter().any(|member| newcomer.knows(member.id()));
    let obstacle = match newcomer.table.others.values().next() {
        _ if has_met => return Ok(()),
        Some(other) => Obstacle::ForeignPeer(other.name()),
        None if newcomer.keys > 0 => Obstacle::Keys(newcomer.keys),
        None if newcomer.has_slots() => Obstacle::Slots(newcomer.own().slots.clone()),
        None => return Ok(()),
    };
    Err(Refusal::CannotAdd(newcomer.address.clone(), obstacle))
}

fn find_primary(fleet: &mut Fleet, survey: &Survey, name: &str) -> Result<NodeId> {
    let id = membership::find(fleet, survey, name)?;
    let id = id.filter(|id| survey.primaries().any(|view| view.id() == id));
    Ok(id.ok_or_else(|| format!("{name} is not a working primary of this cluster"))?)
}

/// Libraries do not travel with slots, and FCALL must work on every primary. They go as source code,
/// which every version reads.
fn copy_functions(fleet: &mut Fleet, survey: &Survey, to: &NodeId) -> Result {
    let Some(model) = survey.primaries().find(|view| view.has_slots()) else { return Ok(()) };
    let code = |library: Response| {
        let mut fields = library.into_list()?.into_iter();
        fields.find(|field| *field == Response::Text("library_code".into()))?;
        fields.next()?.into_bytes()
    };
    let sources =
        |reply: Response| reply.into_list()?.into_iter().map(code).collect::<Option<Vec<_>>>();
    for source in fleet.node(model.id())?.ask(command!["FUNCTION", "LIST", "WITHCODE"], sources)? {
        fleet.node(to)?.run([command!["FUNCTION", "LOAD", "REPLACE"], vec![source]].concat())?;
    }
    Ok(())
}
