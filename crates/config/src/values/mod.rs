//! The types of the settings that are more than a number or a string, each with its syntax.

pub(crate) mod announced;
pub(crate) mod bind;
pub(crate) mod choices;
pub(crate) mod client_limits;
pub(crate) mod declarations;
pub(crate) mod endpoint;
pub(crate) mod keyspace_events;
pub(crate) mod save_rules;
pub(crate) mod shutdown;
pub(crate) mod tls_protocols;
