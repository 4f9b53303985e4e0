//! The steps that take more than one part of the server. Nothing here runs a command.

pub(crate) mod access;
pub(crate) mod changes;
pub(crate) mod cluster;
pub(crate) mod description;
pub(crate) mod eviction;
pub(crate) mod migration;
pub(crate) mod persistence;
pub(crate) mod readiness;
pub(crate) mod replication;
pub(crate) mod sentinel;
pub(crate) mod settings;
pub(crate) mod shutdown;
