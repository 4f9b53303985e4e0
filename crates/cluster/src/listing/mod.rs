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
