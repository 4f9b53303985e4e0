//! Steps that change who is in the cluster, and who follows whom.

use std::time::{Duration, Instant};

use super::fleet::{Fleet, Step};
use super::survey::{Replication, Survey, View};
use super::table::{Line, NodeId};
use crate::Result;
use crate::client::{Address, command};

const BETWEEN_MEETINGS: Duration = Duration::from_secs(2);
/// For each node in a round. Gossip spreads the rest, but takes seconds.
const MOST_MEETINGS: usize = 16;

/// Introduces the nodes until each knows all the others.
pub(super) fn acquaint(fleet: &mut Fleet) -> Result {
    let (mut rounds, mut next_round) = (0, Instant::now());
    fleet.wait(|fleet| {
        let survey = fleet.survey();
        let unknown_to = |view: &View| -> Vec<&View> {
            survey.views.iter().filter(|other| !view.knows(other.id())).collect()
        };
        let unmet = survey.views.iter().find_map(|view| Some((view, *unknown_to(view).first()?)));
        let Some((view, stranger)) = unmet else { return Ok(Step::Done(())) };
        if Instant::now() >= next_round {
            for view in &survey.views {
                for other in unknown_to(view).into_iter().take(MOST_MEETINGS) {
                    meet(fleet, view, other, rounds % 2 == 0)?;
                }
            }
            (rounds, next_round) = (rounds + 1, Instant::now() + BETWEEN_MEETINGS);
        }
        let (from, to, bus_port) = (&view.address, &stranger.address, stranger.own().bus_port);
        Ok(Step::Waiting(format!("{from} has not met {to}, on bus port {bus_port}")))
    })
}

/// Ochre remembers a name, and finds the node by it after a move. But Redis and Valkey take only an
/// IP address, and a name may mean nothing on the node's machine, so rounds take turns.
fn meet(fleet: &mut Fleet, view: &View, other: &View, by_name: bool) -> Result {
    let (port, bus_port) = (other.own().port, other.own().bus_port);
    let node = fleet.node(view.id())?;
    if by_name
        && let Address::Tcp { host, .. } = &other.address
        && node.run(command!["CLUSTER", "MEET", host, port, bus_port]).is_ok()
    {
        return Ok(());
    }
    let ip = other.ip.ok_or_else(|| {
        format!("{}: other nodes need its host and port, not a socket", other.address)
    })?;
    Ok(node.run(command!["CLUSTER", "MEET", ip, port, bus_port])?)
}

/// Makes each node a replica of the primary beside it, and waits until it has the data.
pub(super) fn replicate(fleet: &mut Fleet, pairs: &[(NodeId, NodeId)]) -> Result {
    for (replica, primary) in pairs {
        fleet.node(replica)?.run(command!["CLUSTER", "REPLICATE", primary])?;
    }
    await_replicas(fleet, &Vec::from_iter(pairs.iter().map(|(replica, _)| replica.clone())))
}

pub(super) fn await_replicas(fleet: &mut Fleet, replicas: &[NodeId]) -> Result {
    fleet.wait(|fleet| {
        let survey = fleet.survey();
        Ok(replicas.iter().find_map(|id| lagging(&survey, id)).unwrap_or(Step::Done(())))
    })
}

fn lagging(survey: &Survey, id: &NodeId) -> Option<Step<()>> {
    let name = survey.name(id);
    let absent = survey.absent.iter().find(|absent| absent.line.id == *id);
    Some(match (absent, survey.view(id).map(|view| view.replication)) {
        (Some(absent), _) if !absent.is_loading => Step::Waiting(absent.to_string()),
        (Some(_), _) | (_, Some(Replication::Syncing)) => {
            Step::Working(format!("{name} is copying its primary's data"))
        }
        (_, Some(Replication::InStep)) => return None,
        _ => Step::Waiting(format!("{name} has no link to its primary; is its masterauth right?")),
    })
}

/// The member that the operator means by an address, an id, or the start of an id.
pub(super) fn find(fleet: &mut Fleet, survey: &Survey, name: &str) -> Result<Option<NodeId>> {
    let mut found = Vec::from_iter(survey.members().filter(|line| line.id.goes_by(name)));
    if found.is_empty() && NodeId::parse(name).is_none() {
        let address: Address = name.parse().map_err(|error| format!("{name}: {error}"))?;
        let goes_by = |line: &Line| line.addresses().any(|own| own == address);
        let is_short_id =
            name.len() >= NodeId::SHORT && name.bytes().all(|b| b.is_ascii_hexdigit());
        if is_short_id && !survey.members().any(goes_by) {
            return Ok(None);
        }
        match fleet.probe(&address) {
            Ok(view) if survey.member(view.id()).is_some() => return Ok(Some(view.id().clone())),
            Err(failure) if !failure.may_pass() => return Err(failure.into()),
            // The member is gone, or has lost its files and come back as a stranger.
            _ => found.extend(survey.absent.iter().map(|a| &a.line).filter(|line| goes_by(line))),
        }
    }
    match found[..] {
        [] => Ok(None),
        [line] => Ok(Some(line.id.clone())),
        _ => Err(format!("{name} could mean several nodes; give the whole id").into()),
    }
}
