//! The text of CLUSTER NODES and of `nodes.conf`, which share one format: a line for each node.
//!
//! ```text
//! id host:port@bus-port[,hostname[,name=value...]] flags primary ping pong epoch link slot...
//! ```

mod read;
#[cfg(test)]
mod tests;
mod write;

pub use self::read::{Damaged, SavedState};
pub(crate) use self::write::{Listing, Purpose};

/// Starts the name of a variable that holds the host name under which a node was met. Redis skips
/// a variable that it does not know, but refuses such a field in a node's line.
const MET_AS: &str = "metAs:";
/// The same for the addresses that a node announces to clients, which only Valkey has as fields.
const CLIENT_IPV4: &str = "clientIpv4:";
const CLIENT_IPV6: &str = "clientIpv6:";
/// The variable for the slots whose keys a primary has not finished dropping, as in `5,10-20`.
const LOST_SLOTS: &str = "lostSlots";
