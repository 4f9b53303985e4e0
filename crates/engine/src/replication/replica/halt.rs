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

use super::Link;
use crate::client::Close;
use crate::context::Context;
use crate::replication::{SECOND, disown_history, side_file};
use crate::server::Server;
use crate::unapplied::{Harm, Unapplied};

const TORN: &str = "half applied";

#[derive(PartialEq, Eq)]
pub(crate) struct Halt {
    /// The name of the command, or else `SYNC` for a snapshot or `RESP` for bytes that are neither.
    pub(crate) command: String,
    pub(crate) reason: String,
    /// The data holds part of a transaction or a script, and only a full sync can mend that.
    pub(crate) is_torn: bool,
}

impl Halt {
    /// Sentinels take this code for a sign of life, and so still tell the replica whom to follow.
    pub(crate) fn error(&self) -> Error {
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

/// Takes up the halt of an earlier run. One attempt to go on follows, since the server or its
/// settings may have changed.
pub(in crate::replication) fn restore(server: &mut Server) {
    let text = match server.system.disk().read(&path(&server.config)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return,
        read => read.unwrap_or_default(),
    };
    let halt = Halt::parse(&String::from_utf8_lossy(&text));
    tracing::warn!("Replication had halted at {} before this start: {}", halt.command, halt.reason);
    server.replication.halt = Some(halt);
    if !server.replication.is_replica() {
        clear(server);
    }
}

fn set(mut halt: Halt, server: &mut Server) {
    let state = &mut server.replication;
    // Their links would look healthy, with nothing more to come.
    state.replicas.dismiss_all(&mut server.clients, server.clock.now());
    halt.is_torn |= state.is_torn();
    let path = path(&server.config);
    if state.halt.as_ref() != Some(&halt)
        && let Err(error) = side_file::replace(server.system.disk(), &path, &halt.encode())
    {
        tracing::warn!(
            "Cannot write {}: {error}. A restart would forget the halt.",
            path.display()
        );
    }
    state.halt = Some(halt);
}

#[inline]
pub(in crate::replication) fn clear(server: &mut Server) {
    if server.replication.halt.is_some() {
        forget(server);
    }
}

#[cold]
fn forget(server: &mut Server) {
    server.replication.halt = None;
    tracing::info!("Replication is no longer halted");
    let path = path(&server.config);
    if let Err(error) = server.system.disk().remove(&path)
        && error.kind() != ErrorKind::NotFound
    {
        tracing::warn!("Cannot remove {}: {error}", path.display());
    }
}

fn hang_up(cx: &mut Context<'_>, next: Link) {
    cx.client.close(Close::Now);
    if let Some(upstream) = &mut cx.server.replication.upstream {
        upstream.part(next, cx.server.clock.now());
    }
}

/// A new link would bring the same write again, so none is opened.
#[cold]
pub(super) fn at_write(cx: &mut Context<'_>, unapplied: Unapplied, is_torn: bool) {
    let can_be_skipped = unapplied.harm < Harm::Misdirection;
    hang_up(cx, Link::Halted { can_be_skipped });
    cx.server.replication.counters.failed_commands += 1;
    let offset = crate::replication::settle(cx.db, cx.server);
    let (reason, command) = (unapplied.to_string(), unapplied.command);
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
        cx.server.config.propagation_error_behavior,
        PropagationError::Panic | PropagationError::PanicOnReplicas
    ) {
        cx.server.replication.fatal_write = Some(command.clone());
    }
    set(Halt { command, reason, is_torn }, cx.server);
    if is_torn {
        // No position in the primary's history describes this data.
        disown_history(cx.db, cx.server);
    }
}

/// The network may be to blame, so another link is tried.
#[cold]
pub(super) fn at_garbage(cx: &mut Context<'_>, error: &ProtocolError) {
    hang_up(cx, Link::Down { retry_at: cx.server.clock.now() + SECOND });
    tracing::warn!(%error, "The primary's stream is not RESP; reconnecting");
    let reason = "the primary's stream cannot be parsed".into();
    set(Halt { command: "RESP".into(), reason, is_torn: false }, cx.server);
}

pub(super) fn at_snapshot(reason: &str, server: &mut Server) {
    let reason = reason.replace(char::is_control, " ");
    set(Halt { command: "SYNC".into(), reason, is_torn: false }, server);
}
