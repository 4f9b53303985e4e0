//! One attempt to sync, as a job: dialling, the handshake and perhaps a snapshot.

use std::fmt;
use std::io::{self, BufReader};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ochre_config::{Config, Endpoint};
use ochre_dataset::Dataset;
use ochre_rdb::load::Loaded;
use ochre_replication::{
    Answer, Credentials, Framing, Greeting, Guard, Handshake, HandshakeError, HistoryId, Position,
    Step,
};
use ochre_storage::{Keyspace, memory};
use ochre_system::{Dialer, Receiver, Sender, System, Wire};

use super::download::Download;
use super::wire::{Line, Signals, read_reply};
use crate::server::Server;
use crate::stats::Report;

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Failure {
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
                "it is a primary, but does not show that it has this server's data. To keep that \
                 data, run REPLICAOF NO ONE here. To drop it, run REPLICAOF with that address."
            }
            Self::IsPrimary => "it is a primary already, so the next attempt is an ordinary one",
            Self::Declined(reason) | Self::Unloadable(reason) | Self::Other(reason) => reason,
        })
    }
}

pub(super) enum Resync {
    Partial(Option<HistoryId>),
    Full(Position, Box<(Keyspace, Loaded)>),
}

pub(super) struct Synced {
    pub(super) primary: Endpoint,
    pub(super) wire: Box<dyn Wire>,
    /// The start of the stream.
    pub(super) unread: Vec<u8>,
    pub(super) run_id: Option<Vec<u8>>,
    pub(super) resync: Resync,
}

pub(super) enum News {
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

pub(super) struct Messenger(Sender<News>, System);

impl Messenger {
    pub(super) fn tell(&self, news: News) {
        // Nobody listens once the attempt has been cancelled.
        _ = self.0.send(news);
        self.1.wake_executor();
    }

    /// Waits for the executor's answer.
    pub(super) fn ask<T>(&self, question: impl FnOnce(Sender<T>) -> News) -> Result<T, Failure> {
        let (sender, answer) = self.1.channel();
        self.tell(question(sender));
        answer.recv().ok_or_else(|| "the attempt was cancelled".into())
    }
}

/// Dropping it cancels the attempt.
pub(super) struct Attempt {
    pub(super) news: Receiver<News>,
    pub(super) transfer: Option<Framing>,
    signals: Arc<Signals>,
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.signals.cancelled.store(true, Ordering::Relaxed);
    }
}

impl Attempt {
    pub(super) fn start(db: &Dataset, server: &Server) -> Result<Self, Failure> {
        let primary = server.replication.primary().cloned().ok_or("there is no primary")?;
        let (sender, news) = server.system.channel();
        let (messenger, signals) =
            (Messenger(sender, server.system.clone()), Arc::<Signals>::default());
        let plan = Plan {
            dialer: server
                .host
                .dialer(&primary, server.config.tls_replication)
                .map_err(Failure::Other)?,
            timeout: Duration::from_secs(server.config.repl_timeout),
            greeting: greeting(&primary, db, server),
            download: Download::new(db, server),
            signals: signals.clone(),
            primary,
        };
        server.system.spawn("ochre-sync", move || {
            let outcome = plan.run(&messenger);
            memory::publish();
            messenger.tell(News::Done(outcome.map(Box::new)));
        })?;
        Ok(Self { news, transfer: None, signals })
    }

    pub(super) fn report(&self, report: &mut Report) {
        let Some(framing) = self.transfer else { return };
        let read = self.signals.bytes_read.load(Ordering::Relaxed);
        report.field("master_sync_read_bytes", read);
        if let Framing::Sized(size) = framing {
            report.field("master_sync_total_bytes", size);
            report.field("master_sync_left_bytes", size.saturating_sub(read));
        }
    }
}

fn greeting(primary: &Endpoint, db: &Dataset, server: &Server) -> Greeting {
    let (state, config) = (&server.replication, &server.config);
    let unless_empty = |text: &Vec<u8>| (!text.is_empty()).then(|| text.clone());
    let position = state.ledger.position();
    // Data from another primary is not guarded: whoever named this one has decided.
    let source = state.source.as_ref().filter(|source| source.primary == *primary);
    let guarded = source.zip(position).filter(|_| config.replica_protect_data && !db.is_empty());
    let handover = state.failover.as_ref();
    let guard = handover.and_then(|handover| handover.guard(state.history_id())).or_else(|| {
        guarded.map(|(source, position)| Guard { position, run_id: source.run_id.clone() })
    });
    let wants_full_sync = state.upstream.as_ref().is_some_and(|it| it.wants_full_sync);
    Greeting {
        credentials: unless_empty(&config.masterauth)
            .map(|password| Credentials { user: unless_empty(&config.masteruser), password }),
        port: announced_port(config),
        address: unless_empty(&config.replica_announce_ip),
        position: position.filter(|_| !wants_full_sync),
        failover: handover.is_some_and(|handover| handover.asks(server.clock.now())),
        inquire: config.replica_protect_data || guard.is_some(),
        guard,
    }
}

fn announced_port(config: &Config) -> u16 {
    let tls_port = if config.tls_replication { config.tls_port } else { 0 };
    [config.replica_announce_port, tls_port]
        .into_iter()
        .find(|port| *port != 0)
        .unwrap_or(config.port)
}

struct Plan {
    primary: Endpoint,
    dialer: Dialer,
    timeout: Duration,
    greeting: Greeting,
    download: Download,
    signals: Arc<Signals>,
}

impl Plan {
    fn run(self, messenger: &Messenger) -> Result<Synced, Failure> {
        let Self { primary, dialer, timeout, greeting, download, signals } = self;
        let mut input = BufReader::new(Line { wire: dialer(timeout)?, timeout, signals });
        let (mut handshake, mut request) = Handshake::begin(greeting);
        let answer = loop {
            if handshake.hands_over() && !messenger.ask(News::WouldHandOver)? {
                return Err("the failover is over".into());
            }
            input.get_mut().send(&request)?;
            match handshake.receive(&read_reply(&mut input)?)? {
                Step::Send(next) => request = next,
                Step::Done(answer) => break answer,
            }
        };
        let (resync, mut unread) = match answer {
            Answer::Continue(id) => (Resync::Partial(id), Vec::new()),
            Answer::Full(position) => {
                messenger.tell(News::Accepted);
                tracing::info!(
                    "Full sync with the primary {primary}, at {}:{}",
                    position.id,
                    position.offset
                );
                let (keyspace, mut loaded) = download.run(&mut input, messenger)?;
                let unread = std::mem::take(&mut loaded.surplus);
                (Resync::Full(position, Box::new((keyspace, loaded))), unread)
            }
        };
        unread.extend_from_slice(input.buffer());
        let run_id = handshake.run_id().map(Vec::from);
        Ok(Synced { primary, wire: input.into_inner().wire, unread, run_id, resync })
    }
}
