//! Why a server cannot start, or cannot go on. The texts are for the operator.

use crate::parts::cluster::ClusterError;
use crate::parts::sentinel::SentinelError;

#[derive(Debug, thiserror::Error)]
pub enum Fatal {
    #[error(transparent)]
    Commands(#[from] ochre_commands::BadRename),
    #[error(transparent)]
    Users(#[from] ochre_acl::BadUsers),
    #[error(transparent)]
    Files(#[from] ochre_persistence::Error),
    #[error(transparent)]
    Role(#[from] ochre_replication::RoleFileError),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    #[error(transparent)]
    Sentinel(#[from] SentinelError),
    #[error("cannot apply {0}, and propagation-error-behavior says to exit")]
    Unapplied(String),
}
