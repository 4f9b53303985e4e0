//! A cluster, formed with the commands that the tools use.

use std::io;

use super::{Deployment, endpoint, order, spell};
use crate::chance;
use crate::client::field;
use crate::wait::{self, require};

const SLOTS: [&str; 3] = ["0 5460", "5461 10922", "10923 16383"];

pub(super) fn form(deployment: &Deployment) -> io::Result<()> {
    let nodes = &deployment.data_nodes;
    for (epoch, node) in (1..).zip(nodes) {
        wait::until(|| node.call("PING"))?;
        node.call(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}"))?;
    }
    for (primary, slots) in nodes.iter().zip(SLOTS) {
        primary.call(&format!("CLUSTER ADDSLOTSRANGE {slots}"))?;
    }
    for node in &nodes[1..] {
        node.call(&format!("CLUSTER MEET {}", spell(&endpoint(&nodes[0]))))?;
    }
    for (primary, replica) in nodes.iter().zip(&nodes[SLOTS.len()..]) {
        let id = primary.call("CLUSTER MYID")?;
        wait::until(|| replica.call(&format!("CLUSTER REPLICATE {id}")))?;
    }
    Ok(())
}

pub(super) fn change_roles(deployment: &Deployment) -> io::Result<()> {
    let command = chance::pick(&["CLUSTER FAILOVER", "CLUSTER FAILOVER FORCE"]);
    let mut nodes = deployment.data_nodes.clone();
    fastrand::shuffle(&mut nodes);
    // Primaries refuse.
    _ = nodes.iter().any(|node| order(node, command));
    Ok(())
}

pub(super) fn check_agreement(deployment: &Deployment) -> io::Result<()> {
    let first = &deployment.data_nodes[0];
    let owners = slot_owners(&first.call("CLUSTER NODES")?);
    deployment.data_nodes.iter().try_for_each(|node| {
        let info = node.call("CLUSTER INFO")?;
        require(field(&info, "cluster_state") == "ok", || format!("{} is down", node.name))?;
        let own = slot_owners(&node.call("CLUSTER NODES")?);
        require(own == owners, || format!("{} has {own:?}, {} {owners:?}", node.name, first.name))
    })
}

/// Each node's address, with its primary and its slots.
fn slot_owners(nodes: &str) -> Vec<String> {
    let describe = |line: &str| {
        let words = Vec::from_iter(line.split(' '));
        [&[words[1], words[3]], &words[8..]].concat().join(" ")
    };
    let mut owners = Vec::from_iter(nodes.lines().map(describe));
    owners.sort();
    owners
}
