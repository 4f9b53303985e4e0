//! What an attempt to sync tells the executor.

use std::{fmt, io};

use ochre_config::Endpoint;
use ochre_rdb::load::Loaded;
use ochre_storage::Keyspace;
use ochre_system::{Sender, System, Wire};

use crate::{Framing, HandshakeError, HistoryId, Position};

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Failure {
    DataAtRisk,
    /// The same, at the target of a failover that is in doubt.
    Stranger,
    /// The target of a failover has stayed a replica.
    Declined(String),
    /// The target of a failover was a primary before this request.
    IsPrimary,
    /// The snapshot has something that this server cannot hold.
    Unloadable(String),
    Other(String),
}

impl From<&str> for Failure {
    fn from(reason: &str) -> Self {
        Self::Other(reason.into())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<HandshakeError> for Failure {
    fn from(error: HandshakeError) -> Self {
        match error {
            HandshakeError::DataAtRisk => Self::DataAtRisk,
            HandshakeError::Declined(_) => Self::Declined(error.to_string()),
            HandshakeError::IsPrimary => Self::IsPrimary,
            refused => Self::Other(refused.to_string()),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DataAtRisk => {
                "it has come back without data that this replica has, and replica-protect-data \
                 keeps that data. To use it, run REPLICAOF NO ONE here, or in a cluster CLUSTER \
                 FAILOVER FORCE. To drop it, turn the setting off until the sync is done."
            }
            Self::Stranger => {
                "it does not show that it has this server's data. To keep that data, run REPLICAOF \
                 NO ONE here. To drop it, run REPLICAOF with that address."
            }
            Self::IsPrimary => "it is a primary already, so the next attempt is an ordinary one",
            Self::Declined(reason) | Self::Unloadable(reason) | Self::Other(reason) => reason,
        })
    }
}

pub(crate) enum Resync {
    Partial(Option<HistoryId>),
    Full(Position, Box<(Keyspace, Loaded)>),
}

pub(crate) struct Synced {
    pub(crate) primary: Endpoint,
    pub(crate) wire: Box<dyn Wire>,
    /// The start of the stream.
    pub(crate) unread: Vec<u8>,
    pub(crate) run_id: Option<Vec<u8>>,
    pub(crate) resync: Resync,
}

pub(crate) enum News {
    /// The job waits for permission to send PSYNC FAILOVER, so the executor always knows
    /// whether that may have happened.
    WouldHandOver(Sender<bool>),
    /// The other server is a primary, and will send a snapshot.
    Accepted,
    Transfer(Framing),
    /// The old data has to go, which the job waits for. The new libraries may be known already.
    NeedsRoom {
        libraries: Option<Vec<Vec<u8>>>,
        made: Sender<()>,
    },
    Done(Result<Box<Synced>, Failure>),
}

pub(crate) struct Messenger(pub(crate) Sender<News>, pub(crate) System);

impl Messenger {
    pub(crate) fn tell(&self, news: News) {
        // Nobody listens once the attempt has been cancelled.
        _ = self.0.send(news);
        self.1.wake_executor();
    }

    /// Waits for the executor's answer.
    pub(crate) fn ask<T>(&self, question: impl FnOnce(Sender<T>) -> News) -> Result<T, Failure> {
        let (sender, answer) = self.1.channel();
        self.tell(question(sender));
        answer.recv().ok_or_else(|| "the attempt was cancelled".into())
    }
}
