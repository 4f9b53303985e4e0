//! The table of settings and its readers.
//!
//! `setting::table` declares each working setting once and `setting::dormant` lists the directives of
//! Redis that have no counterpart here. Files, the environment, flags, CONFIG and the manual all
//! derive from those two lists.
#![forbid(unsafe_code)]

mod error;
mod line;
mod load;
mod lookalike;
mod manual;
mod origins;
mod rewrite;
mod setting;
mod sources;
mod syntax;
mod values;

pub use error::{Error, InvalidValue, Origin};
pub use load::{Invocation, Loaded, parse_command_line};
pub use lookalike::Lookalike;
pub use manual::reference_tables;
pub use origins::Origins;
pub use rewrite::rewritten;
pub use setting::{Access, Config, DormantValues, Setting};
pub use sources::file_text::read_text;
pub use values::bind::BindAddress;
pub use values::choices::{
    AclPubsubDefault, AppendFsync, DisklessLoad, EndpointType, Gate, LogFormat, LogLevel,
    MaxmemoryPolicy, PropagationError, Supervised, TlsAuthClients,
};
pub use values::client_limits::{MaxmemoryClients, OutputBufferLimit, OutputBufferLimits};
pub use values::declarations::{CommandRename, Declaration, SentinelDirective, UserDeclaration};
pub use values::endpoint::Endpoint;
pub use values::keyspace_events::KeyspaceEvents;
pub use values::save_rules::SaveRule;
pub use values::shutdown::ShutdownFlags;
pub use values::tls_protocols::TlsProtocols;
