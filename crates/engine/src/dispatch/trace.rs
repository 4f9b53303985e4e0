//! A span for each command, at the trace level. It has no arguments, since any may be a secret.

use ochre_commands::{Origin, Resolved, Result};
use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing::span::EnteredSpan;

use crate::client::State;
use crate::server::context::Context;

/// One load and one comparison.
#[inline]
pub(super) fn is_on() -> bool {
    LevelFilter::current() >= Level::TRACE
}

#[cold]
pub(super) fn begin(cx: &Context<'_>, command: Resolved) -> EnteredSpan {
    let origin = match cx.origin {
        Origin::Client => "client",
        Origin::Retry => "unblocked",
        Origin::Transaction => "transaction",
        Origin::Script => "script",
    };
    // A busy script serves other clients, whose commands are no part of it.
    let span = tracing::trace_span!(
        parent: None,
        "command",
        command = command.name,
        client = cx.client.id.0,
        user = %cx.client.identity.name().escape_ascii(),
        db = cx.client.db.0,
        origin,
    );
    span.entered()
}

#[cold]
pub(super) fn end(_span: EnteredSpan, cx: &Context<'_>, result: &Result, nanos: u64) {
    let outcome = match result {
        Err(_) => "error",
        Ok(()) if cx.client.state == State::Blocked => "blocked",
        Ok(()) => "ok",
    };
    tracing::trace!(outcome, micros = nanos / 1000, "Ran a command");
}
