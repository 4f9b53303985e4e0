//! Queues a transaction's commands, and ends one whose EXEC is refused.

use ochre_commands::{Error, Flags, Resolved};

use crate::client::{Expulsion, Request};
use crate::server::context::Context;

pub(super) fn queue(cx: &mut Context<'_>, command: Resolved, flags: Flags, request: Request<'_>) {
    cx.reply.simple("QUEUED");
    let Some(transaction) =
        cx.client.transaction.as_mut().filter(|transaction| !transaction.is_doomed())
    else {
        return;
    };
    transaction.push(command, flags, request);
    if transaction.heap_size() > cx.server.config.client_query_buffer_limit {
        let reason = Expulsion::Transaction(transaction.heap_size());
        cx.server.stats.counters.input_limit_disconnections += 1;
        cx.client.expel(reason);
    }
}

/// Ends the transaction because EXEC itself was refused with `error`.
pub(super) fn abort(cx: &mut Context<'_>, exec: Resolved, error: &Error) -> Error {
    cx.end_transaction();
    // A cluster's client has to recognise a redirection.
    if matches!(error, Error::Misrouted(_)) {
        return error.clone();
    }
    let reason = error.text(Some(&exec));
    let reason = reason.strip_prefix(b"ERR ").unwrap_or(&reason);
    Error::coded([b"EXECABORT Transaction discarded because of: ", reason].concat())
}
