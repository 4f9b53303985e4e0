//! The conversation with MIGRATE's target. It blocks, so it runs as a job.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::time::Duration;

use ochre_commands::Error;
use ochre_protocol::encode_command;
use ochre_rdb::{Compression, payload};
use ochre_storage::memory::Loan;
use ochre_storage::{Entry, UnixMillis};
use ochre_system::{Dialer, Moment, System, Wire};

/// The timeout is for each piece of this size, so a large value needs no larger timeout.
const PIECE: usize = 64 * 1024;
const MAX_REPLY: u64 = 64 * 1024;

/// What the target is asked to do.
pub(crate) struct Order {
    pub(crate) db: i64,
    /// The arguments of AUTH, if it is to be sent.
    pub(crate) credentials: Vec<Vec<u8>>,
    pub(crate) replace: bool,
    pub(crate) timeout: Duration,
}

pub(super) struct Transfer {
    pub(super) order: Order,
    /// RESTORE, or RESTORE-ASKING.
    pub(super) command: &'static str,
    pub(super) entries: Vec<Loan<Entry>>,
    pub(super) compression: Compression,
    /// One moment, on both clocks.
    pub(super) started: (UnixMillis, Moment),
    pub(super) system: System,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("cannot write: {0}")]
    Write(io::Error),
    #[error("cannot read: {0}")]
    Read(io::Error),
    #[error("the target replied: {}", .0.escape_ascii())]
    Refused(Vec<u8>),
    #[error("cannot encode a value: {0}")]
    Encode(io::Error),
}

impl Failure {
    /// Whether the target had closed the connection, as it may one that was idle.
    fn is_hang_up(&self) -> bool {
        matches!(self, Self::Write(error) | Self::Read(error) if error.kind() != ErrorKind::TimedOut)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Connect(_) => Self::coded("IOERR error or timeout connecting to the client"),
            Failure::Write(_) => Self::coded("IOERR error or timeout writing to target instance"),
            Failure::Read(_) => Self::coded("IOERR error or timeout reading to target instance"),
            Failure::Refused(reply) => {
                Self::quoting("Target instance replied with error: ", &reply, "")
            }
            Failure::Encode(error) => Self::message(error.to_string()),
        }
    }
}

#[derive(Default)]
pub(super) struct Outcome {
    /// For each key that was answered, in order, whether the target now has it.
    pub(super) accepted: Vec<bool>,
    /// The first thing that went wrong.
    pub(super) failure: Option<Failure>,
    /// The connection, if it owes no reply and so can be used again.
    pub(super) connection: Option<Connection>,
}

struct Patient {
    wire: Box<dyn Wire>,
    timeout: Duration,
    /// The timeout is for a whole reply, or a target could hold writes back byte by byte.
    asked_at: Moment,
    system: System,
}

impl Read for Patient {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wire.read(buffer, self.timeout.saturating_sub(self.system.now() - self.asked_at))
    }
}

pub(super) struct Connection {
    input: BufReader<Patient>,
    db: i64,
    pub(super) is_authenticated: bool,
}

impl Connection {
    fn send(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let Patient { wire, timeout, .. } = self.input.get_mut();
        let sent = bytes.chunks(PIECE).try_for_each(|piece| wire.write_all(piece, *timeout));
        sent.map_err(Failure::Write)
    }

    /// Only `+OK` is success. After [`Failure::Refused`] the next reply can still be read.
    fn confirm(&mut self) -> Result<(), Failure> {
        let mut line = Vec::new();
        let patient = self.input.get_mut();
        patient.asked_at = patient.system.now();
        (&mut self.input).take(MAX_REPLY).read_until(b'\n', &mut line).map_err(Failure::Read)?;
        match line.strip_suffix(b"\r\n") {
            Some(b"+OK") => Ok(()),
            Some([b'-', error @ ..]) => Err(Failure::Refused(error.to_vec())),
            _ if line.is_empty() => Err(Failure::Read(ErrorKind::UnexpectedEof.into())),
            _ => Err(Failure::Read(io::Error::other("the reply is neither OK nor an error"))),
        }
    }

    fn ask(&mut self, command: &[&[u8]]) -> Result<(), Failure> {
        let mut bytes = Vec::new();
        encode_command(&mut bytes, command.iter());
        self.send(&bytes)?;
        self.confirm()
    }
}

impl Transfer {
    pub(super) fn run(&self, cached: Option<Connection>, dialer: Dialer) -> Outcome {
        if let Some(outcome) = cached.map(|connection| self.run_on(connection))
            && !(outcome.accepted.is_empty()
                && outcome.failure.as_ref().is_some_and(Failure::is_hang_up))
        {
            return outcome;
        }
        match dialer(self.order.timeout) {
            Ok(wire) => {
                let (timeout, asked_at) = (self.order.timeout, self.system.now());
                let input = BufReader::new(Patient {
                    wire,
                    timeout,
                    asked_at,
                    system: self.system.clone(),
                });
                self.run_on(Connection { input, db: 0, is_authenticated: false })
            }
            Err(error) => Outcome { failure: Some(Failure::Connect(error)), ..Outcome::default() },
        }
    }

    fn run_on(&self, mut connection: Connection) -> Outcome {
        let mut outcome = Outcome::default();
        connection.input.get_mut().timeout = self.order.timeout;
        match self.converse(&mut connection, &mut outcome) {
            Ok(()) => outcome.connection = Some(connection),
            Err(failure) => _ = outcome.failure.get_or_insert(failure),
        }
        outcome
    }

    fn converse(&self, connection: &mut Connection, outcome: &mut Outcome) -> Result<(), Failure> {
        self.prepare(connection)?;
        self.send_keys(connection)?;
        for _ in &self.entries {
            let confirmed = connection.confirm();
            if matches!(confirmed, Err(Failure::Read(_))) {
                return confirmed;
            }
            outcome.accepted.push(confirmed.is_ok());
            outcome.failure = outcome.failure.take().or(confirmed.err());
        }
        Ok(())
    }

    /// Waits for each answer: after a refusal, the keys would land in the wrong database, or under
    /// the wrong user.
    fn prepare(&self, connection: &mut Connection) -> Result<(), Failure> {
        let Order { db, credentials, .. } = &self.order;
        if !credentials.is_empty() {
            let words = credentials.iter().map(Vec::as_slice);
            connection.ask(&[&b"AUTH"[..]].into_iter().chain(words).collect::<Vec<_>>())?;
            connection.is_authenticated = true;
        }
        if connection.db != *db {
            connection.ask(&[b"SELECT", db.to_string().as_bytes()])?;
            connection.db = *db;
        }
        Ok(())
    }

    fn send_keys(&self, connection: &mut Connection) -> Result<(), Failure> {
        let mut bytes = Vec::new();
        for entry in &self.entries {
            let value = payload::dump(entry.value(), self.compression).map_err(Failure::Encode)?;
            let ttl = entry.deadline().map_or(0, |deadline| self.time_left(deadline)).to_string();
            let words = [self.command.as_bytes(), entry.key(), ttl.as_bytes(), &value, b"REPLACE"];
            encode_command(&mut bytes, words[..4 + usize::from(self.order.replace)].iter());
            if bytes.len() >= PIECE {
                connection.send(&bytes)?;
                bytes.clear();
            }
        }
        connection.send(&bytes)
    }

    /// Relative, since the two servers' clocks may differ, and never the 0 that means for ever.
    fn time_left(&self, deadline: UnixMillis) -> u64 {
        let (then, instant) = self.started;
        deadline.since(then).saturating_sub((self.system.now() - instant).as_millis() as u64).max(1)
    }
}
