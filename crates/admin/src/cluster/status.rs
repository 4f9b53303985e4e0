//! `cluster status`, and the table of shards with which every subcommand ends.

use std::io::{self, Write};

use super::fleet::Fleet;
use super::plan::unfinished::Strays;
use super::slots::Slots;
use super::survey::{Replication, Survey};
use super::table::Line;
use super::{counted, transfer};
use crate::Outcome;
use crate::client::Address;

/// With fewer, the survivors of a failure are no majority.
const FEWEST_VOTERS: usize = 3;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Any node of the cluster
    node: Address,
}

pub(super) fn run(fleet: &mut Fleet, Arguments { node }: &Arguments) -> Outcome {
    let entry = fleet.probe(node)?;
    fleet.enter(&entry);
    let survey = fleet.survey();
    let problems = problems(&survey, &transfer::strays(fleet, &survey)?);
    if problems.is_empty() {
        return Ok(describe(&survey) + "All slots are served, and all nodes agree.\n");
    }
    fleet.progress.clear();
    io::stdout().write_all(describe(&survey).as_bytes())?;
    Err(problems.join("\n").into())
}

fn problems(survey: &Survey, strays: &Strays) -> Vec<String> {
    let mut problems = Vec::from_iter(survey.absent.iter().map(ToString::to_string));
    let unassigned = survey.unassigned();
    problems.extend((!unassigned.is_empty()).then(|| format!("no node owns slots {unassigned}")));
    problems.extend(survey.disagreement());
    for view in &survey.views {
        let (own, address) = (view.own(), &view.address);
        let noted = own.migrating.keys().chain(own.importing.keys()).copied();
        let held = strays.get(&own.id).into_iter().flat_map(Slots::iter);
        let open = Slots::from_iter(noted.chain(held));
        if own.is_primary && !open.is_empty() {
            problems.push(format!("{address} is amid a move of slots {open}; rebalance ends it"));
        }
        if !view.serves {
            problems.push(format!("{address} says the cluster is down"));
        }
        if view.replication != Replication::InStep {
            problems.push(format!("{address} is not in step with its primary"));
        }
    }
    problems
}

/// Each primary with its replicas, in the order of their slots, and then what puts them at risk.
pub(super) fn describe(survey: &Survey) -> String {
    let is_head = |line: &&Line| {
        let primary = line.follows.as_ref().and_then(|id| survey.member(id));
        primary.is_none_or(|primary| primary.follows.is_some())
    };
    let mut heads = Vec::from_iter(survey.members().filter(is_head));
    heads.sort_by_cached_key(|l| (l.slots.is_empty(), l.slots.iter().next(), survey.name(&l.id)));

    let mut rows = vec![["NODE", "ID", "ROLE", "KEYS", "SLOTS"].map(String::from)];
    for head in heads {
        let replicas = survey.members().filter(|line| line.follows.as_ref() == Some(&head.id));
        let mut replicas = Vec::from_iter(replicas.filter(|line| !is_head(line)));
        replicas.sort_by_cached_key(|line| survey.name(&line.id));
        rows.push(row(survey, head, ""));
        rows.extend(replicas.into_iter().map(|line| row(survey, line, "  ")));
    }
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let [a, b, c, d] = [0, 1, 2, 3].map(width);
    let mut text = String::new();
    for [node, id, role, keys, slots] in &rows {
        text += format!("{node:a$}  {id:b$}  {role:c$}  {keys:>d$}  {slots}").trim_end();
        text += "\n";
    }
    risks(survey).iter().fold(text, |text, risk| text + "Note: " + risk + ".\n")
}

fn row(survey: &Survey, line: &Line, indent: &str) -> [String; 5] {
    let view = survey.view(&line.id);
    let role = if line.is_primary { "primary" } else { "replica" };
    let state = match view.map(|view| view.replication) {
        None => ", absent",
        Some(Replication::Down) => ", cut off",
        Some(Replication::Syncing) => ", syncing",
        Some(Replication::InStep) => "",
    };
    [
        format!("{indent}{}", survey.name(&line.id)),
        line.id.short().into(),
        format!("{role}{state}"),
        view.map_or_else(|| "?".into(), |view| view.keys.to_string()),
        match line.slots.len() {
            0 => String::new(),
            count => format!("{count}: {}", line.slots),
        },
    ]
}

fn risks(survey: &Survey) -> Vec<String> {
    let owners = || survey.primaries().filter(|view| view.has_slots());
    let (mut bare, mut crowded) = (0_usize, 0_usize);
    for owner in owners() {
        if survey.replicas_of(owner.id()).next().is_none() {
            bare += 1;
        } else if survey.replicas_of(owner.id()).all(|replica| replica.ip == owner.ip) {
            crowded += 1;
        }
    }
    let voters = survey.members().filter(|line| !line.slots.is_empty()).count();
    let mut risks = Vec::new();
    if bare > 0 {
        risks.push(format!("{} without a replica", counted(bare, "shard")));
    }
    if crowded > 0 {
        risks.push(format!("{} on a single host", counted(crowded, "shard")));
    }
    if (1..FEWEST_VOTERS).contains(&voters) {
        risks.push(format!("automatic failover needs {FEWEST_VOTERS} shards"));
    }
    risks
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::survey::sketch::survey;

    #[test]
    fn shards_are_shown_in_order_with_their_risks() {
        let mut survey = survey(&["e 3 -", "b 2 - 100-16383", "c 1 a", "a 1 - 0-98 99"]);
        survey.views[1].keys = 123_456;
        survey.views[2].replication = Replication::Syncing;
        let expected = "\
NODE   ID        ROLE                KEYS  SLOTS
a:1    aaaaaaaa  primary                0  100: 0-99
  c:1  cccccccc  replica, syncing       0
b:1    bbbbbbbb  primary           123456  16284: 100-16383
e:1    eeeeeeee  primary                0
Note: 1 shard without a replica.
Note: 1 shard on a single host.
Note: automatic failover needs 3 shards.
";
        assert_eq!(describe(&survey), expected);
    }
}
