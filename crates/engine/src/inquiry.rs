//! Questions from the HTTP port. Whoever asks has an ACL user's rights but is no client: it takes
//! no seat, and what it reads is not counted, timed, paused or shown to MONITOR.

use std::time::Duration;

use ochre_sentinel::Fields;
use ochre_stats::{ExecutorLoad, Histogram, SlowCommand};

use crate::client::Peer;

pub struct Inquiry {
    pub peer: Peer,
    /// A user's name and password.
    pub credentials: Option<(Vec<u8>, Vec<u8>)>,
    pub subject: Subject,
    /// Runs on the executor.
    pub reply: Box<dyn FnOnce(Answer) + Send>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// Needs no password.
    Readiness,
    /// The same, for writes.
    Writability,
    /// Only whether [`Self::Figures`] would be answered.
    Admission,
    Figures,
}

pub enum Answer {
    Refused(Refusal),
    Readiness(Readiness),
    Admitted,
    Figures(Box<Figures>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    ProtectedMode,
    Unauthenticated,
    /// The user may not run INFO.
    Forbidden,
}

/// The server at one instant. A part is `None` or empty if the server has no such thing, or if the
/// user may not run the command that shows it. What an alert needs is there for every user.
pub struct Figures {
    pub readiness: Readiness,
    pub writability: Readiness,
    pub optional_parts: Vec<OptionalPart>,
    /// The text of INFO ALL.
    pub info: String,
    pub uptime: Duration,
    pub executor: ExecutorLoad,
    /// The run times of all commands together, in nanoseconds.
    pub run_times: Option<Histogram>,
    /// Those of each command, in microseconds, with the bounds of LATENCY HISTOGRAM.
    pub run_times_by_command: Vec<(&'static str, Histogram)>,
    /// What the running snapshot is for.
    pub snapshot: Option<&'static str>,
    /// The settings that dashboards compare figures with.
    pub settings: Vec<(&'static str, u64)>,
    pub slowlog: Option<Slowlog>,
    pub spikes: Vec<Spike>,
    pub groups: Option<Vec<Group>>,
    /// What SENTINEL CKQUORUM says of each group, by its name.
    pub quorums: Vec<(String, Result<String, String>)>,
    pub is_cluster_up: Option<bool>,
    /// The text of CLUSTER INFO.
    pub cluster_info: Option<String>,
    /// The text of CLUSTER NODES.
    pub cluster_nodes: Option<String>,
}

/// Figures that this server has, but gives only with a right or a setting.
pub struct OptionalPart {
    pub name: &'static str,
    pub needs: &'static str,
    pub is_withheld: bool,
}

pub struct Slowlog {
    pub len: usize,
    /// With their ids, newest first.
    pub newest: Vec<(u64, SlowCommand)>,
}

/// A line of LATENCY LATEST.
pub struct Spike {
    pub event: String,
    pub unix_seconds: u64,
    pub millis: u64,
}

/// A group that this sentinel watches, as SENTINEL describes it.
pub struct Group {
    pub primary: Fields,
    pub replicas: Vec<Fields>,
    pub sentinels: Vec<Fields>,
}

/// Whether clients should be sent here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Readiness {
    Ready,
    Loading,
    /// A replica without a working link to its primary.
    Syncing,
    /// A replica that cannot apply this command.
    Halted(String),
    /// A script has run past `busy-reply-threshold`.
    Busy,
    /// Writes get MISCONF.
    CannotPersist,
    /// A shutdown is waiting for replicas.
    Stopping,
    /// Commands are held back.
    Paused,
    /// `maxclients` is reached.
    Full,
    /// A replica or a sentinel. This and the rest concern only writes.
    NotPrimary,
    ClusterDown,
    TooFewReplicas,
    OutOfMemory,
}
