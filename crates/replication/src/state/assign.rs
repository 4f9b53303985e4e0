//! REPLICAOF: an operator or a sentinel names the role.

use ochre_commands::{Error, Result};
use ochre_config::Endpoint;

use super::failover;
use super::host::{Host, Node};
use super::role::{follow, promote};

/// What REPLICAOF asks for.
pub struct Assignment {
    pub primary: Option<Endpoint>,
    /// As it is when a sentinel asks.
    pub is_in_transaction: bool,
}

/// Returns `false` if the server goes on following the same primary as it was.
pub fn assign(assignment: Assignment, host: &mut impl Host) -> Result<bool> {
    let Assignment { primary, is_in_transaction } = assignment;
    let is_halted = host.node().state.halt.is_some();
    // The sentinel has chosen by a priority that it read before the halt.
    if is_halted && primary.is_none() && is_in_transaction {
        return Err(Error::Message(
            "Replication has halted, so this replica lacks writes. To promote it all the same, \
             send REPLICAOF NO ONE outside a transaction.",
        ));
    }
    failover::overrule(host)?;
    let Node { state, now, .. } = host.node();
    if is_in_transaction {
        state.role_file.note_named_in_transaction();
    }
    match (primary, &mut state.upstream) {
        (Some(primary), Some(upstream)) if primary == upstream.primary => {
            return Ok(is_halted && upstream.start_over(now));
        }
        (Some(primary), _) => follow(primary, host),
        (None, Some(_)) => promote(host),
        (None, None) => return Ok(true),
    }
    let Node { state, config, .. } = host.node();
    state.role_file.update(config);
    Ok(true)
}
