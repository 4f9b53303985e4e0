//! A replica that has met something from its primary which it cannot apply. It lacks writes that
//! waiting will not bring, so nothing but an operator may promote it.
//!
//! The halt lasts until the replica has applied something again. A file keeps it through a
//! restart, after which the primary may not be there to bring it up a second time.

use std::io::ErrorKind;
use std::path::PathBuf;

use ochre_commands::Error;
use ochre_config::{Config, PropagationError};
use ochre_protocol::ProtocolError;

use super::host::Node;
use super::upstream::Link;
use super::{Replication, SECOND, side_file};

const TORN: &str = "half applied";

#[derive(PartialEq, Eq)]
pub struct Halt {
    /// The name of the command, or else `SYNC` for a snapshot or `RESP` for bytes that are neither.
    pub command: String,
    pub reason: String,
    /// The data holds part of a transaction or a script, and only a full sync can mend that.
    pub is_torn: bool,
}

impl Halt {
    /// Sentinels take this code for a sign of life, and so still tell the replica whom to follow.
    pub fn error(&self) -> Error {
        let Self { command, reason, .. } = self;
        Error::coded(format!("MASTERDOWN Replication has halted at {command}: {reason}"))
    }

    fn encode(&self) -> String {
        format!("{}\n{}\n{}\n", self.command, self.reason, if self.is_torn { TORN } else { "" })
    }

    /// That there is a file counts for more than what it says.
    fn parse(text: &str) -> Self {
        let mut lines = text.lines().map(str::to_owned);
        let mut line = || lines.next().unwrap_or_default();
        Self { command: line(), reason: line(), is_torn: line() == TORN }
    }
}

fn path(config: &Config) -> PathBuf {
    side_file::path(config, "halt")
}

impl Replication {
    /// Takes up the halt of an earlier run. One attempt to go on follows, since the server or its
    /// settings may have changed.
    pub(crate) fn restore_halt(&mut self, config: &Config) {
        let text = match self.system.disk().read(&path(config)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return,
            read => read.unwrap_or_default(),
        };
        let halt = Halt::parse(&String::from_utf8_lossy(&text));
        tracing::warn!(
            "Replication had halted at {} before this start: {}",
            halt.command,
            halt.reason
        );
        self.halt = Some(halt);
        if !self.is_replica() {
            self.clear_halt(config);
        }
    }

    #[inline]
    pub fn clear_halt(&mut self, config: &Config) {
        if self.halt.is_some() {
            self.forget_halt(config);
        }
    }

    #[cold]
    fn forget_halt(&mut self, config: &Config) {
        self.halt = None;
        tracing::info!("Replication is no longer halted");
        let path = path(config);
        if let Err(error) = self.system.disk().remove(&path)
            && error.kind() != ErrorKind::NotFound
        {
            tracing::warn!("Cannot remove {}: {error}", path.display());
        }
    }
}

impl Node<'_> {
    fn halt(&mut self, mut halt: Halt) {
        // Their links would look healthy, with nothing more to come.
        self.state.replicas.dismiss_all(self.links, self.now);
        halt.is_torn |= self.state.is_torn();
        self.state.role_file.record_halt(self.config);
        let path = path(self.config);
        if self.state.halt.as_ref() != Some(&halt)
            && let Err(error) = side_file::replace(self.state.system.disk(), &path, &halt.encode())
        {
            tracing::warn!(
                "Cannot write {}: {error}. A restart would forget the halt.",
                path.display()
            );
        }
        self.state.halt = Some(halt);
    }

    fn leave_primary(&mut self, next: Link) {
        if let Some(upstream) = &mut self.state.upstream {
            upstream.part(next, self.now);
        }
    }

    /// The caller closes the link. A new one would bring the same write again, so none is opened.
    #[cold]
    pub fn halt_at_write(mut self, halt: Halt, can_be_skipped: bool) {
        self.leave_primary(Link::Halted { can_be_skipped });
        self.state.note_failed_command();
        let offset = self.state.catch_up(self.db);
        let Halt { ref command, ref reason, is_torn } = halt;
        let state = match is_torn {
            true => "Part of its transaction has been applied, so the data is withheld",
            false => "Nothing from there on has been applied",
        };
        let remedy = match can_be_skipped {
            true => "or set propagation-error-behavior to ignore to go on without such writes",
            false => "or restart with more databases",
        };
        tracing::error!(
            offset = offset.0,
            "Replication has halted at {command}: {reason}. {state}, and no failover will choose this \
             replica. Remove the cause on the primary and repeat REPLICAOF for a full sync, {remedy}."
        );
        if matches!(
            self.config.propagation_error_behavior,
            PropagationError::Panic | PropagationError::PanicOnReplicas
        ) {
            self.state.fatal_write = Some(command.clone());
        }
        self.halt(halt);
        if is_torn {
            // No position in the primary's history describes this data.
            self.state.disown_history(self.db, self.config);
        }
    }

    /// The caller closes the link. The network may be to blame, so another is tried.
    #[cold]
    pub fn halt_at_garbage(mut self, error: &ProtocolError) {
        self.leave_primary(Link::Down { retry_at: self.now + SECOND });
        tracing::warn!(%error, "The primary's stream is not RESP; reconnecting");
        let reason = "the primary's stream cannot be parsed".into();
        self.halt(Halt { command: "RESP".into(), reason, is_torn: false });
    }

    pub(crate) fn halt_at_snapshot(mut self, reason: &str) {
        let reason = reason.replace(char::is_control, " ");
        self.halt(Halt { command: "SYNC".into(), reason, is_torn: false });
    }
}
