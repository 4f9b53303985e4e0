//! An operator who changes roles by hand. Each machine's configuration says what is intended.

use std::io;

use super::{Deployment, endpoint, order, spell};
use crate::machine::Machine;
use crate::{chance, scheduler};

pub(super) fn change_roles(deployment: &Deployment) -> io::Result<()> {
    let mut nodes = Vec::from_iter(deployment.data_nodes.iter().map(|node| &**node));
    let old = *nodes.iter().find(|it| it.config.borrow().replicaof.is_none()).expect("a primary");
    fastrand::shuffle(&mut nodes);
    let new = nodes[0];
    new.config.borrow_mut().replicaof = None;
    for (index, node) in nodes.iter().enumerate().skip(1) {
        node.config.borrow_mut().replicaof = Some(endpoint(nodes[fastrand::usize(..index)]));
    }
    if new.name != old.name && chance::one_in(3) {
        order(old, &format!("FAILOVER TO {} TIMEOUT 500", spell(&endpoint(new))));
        scheduler::sleep(chance::millis(0..1000))?;
    }
    for node in nodes {
        order(node, &intended_role(node));
        // Meanwhile there may be two primaries, and both take writes.
        scheduler::sleep(chance::millis(0..500))?;
    }
    Ok(())
}

pub(super) fn repair(deployment: &Deployment) -> io::Result<()> {
    deployment.data_nodes.iter().try_for_each(|node| node.call(&intended_role(node)).map(drop))
}

fn intended_role(node: &Machine) -> String {
    match &node.config.borrow().replicaof {
        Some(primary) => format!("REPLICAOF {}", spell(primary)),
        None => "REPLICAOF NO ONE".into(),
    }
}
