//! The states that a deployment without faults must reach.

use std::io;

use crate::client::field;
use crate::deployment::Deployment;
use crate::journal::WriteId;
use crate::wait::require;

/// Everyone agrees on the primaries, and every other node is linked to one.
pub(crate) fn check_roles(deployment: &Deployment) -> io::Result<()> {
    let mut primaries = Vec::new();
    for node in &deployment.data_nodes {
        let info = node.call("INFO replication")?;
        if field(&info, "role") == "master" {
            primaries.push(&**node);
        }
        require(field(&info, "master_link_status") != "down", || {
            format!("{} has no link to {}", node.name, field(&info, "master_host"))
        })?;
    }
    deployment.check_agreement(&primaries)
}

pub(crate) fn check_writes_after(deployment: &Deployment, write: WriteId) -> io::Result<()> {
    deployment.journals().iter().try_for_each(|&journal| {
        let is_written = deployment.history.has_acknowledged(journal, write);
        require(is_written, || format!("no node takes writes to {journal}"))
    })
}

/// Each replica has exactly the data of the node that it follows.
pub(crate) fn check_convergence(deployment: &Deployment) -> io::Result<()> {
    let nodes = &deployment.data_nodes;
    for replica in nodes {
        let info = replica.call("INFO replication")?;
        let followed = field(&info, "master_host");
        if let Some(primary) = nodes.iter().find(|node| node.host().to_string() == followed) {
            let is_equal = replica.call("DEBUG DIGEST")? == primary.call("DEBUG DIGEST")?;
            require(is_equal, || format!("{} differs from {}", replica.name, primary.name))?;
        }
    }
    Ok(())
}
