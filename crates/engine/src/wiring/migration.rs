//! The clients that wait for a MIGRATE: the one that sent it, and those that it holds back.

use std::time::Duration;

use ochre_commands::{RawArgs, Resolved, Result, Timeout};
use ochre_dataset::Dataset;

use crate::parts::migration::{Failure, Flight, Request};
use crate::server::Server;
use crate::server::context::{Context, Turn};

/// While the executor itself waits, it lets the connections run this often.
const WAITING_STEP: Duration = Duration::from_millis(1);

pub(crate) fn holds(server: &Server, command: Resolved, args: RawArgs<'_>) -> bool {
    let Server { migration, scripts, commands, .. } = server;
    migration.is_under_way()
        && migration.holds(command, args, scripts.flags_for(command, args), commands)
}

/// Either this replies, or the command is run again for that.
pub(crate) fn start(cx: &mut Context<'_>, request: Request<'_>) -> Result {
    let Server { migration, config, host, .. } = &mut *cx.server;
    let Some(mut flight) = migration.launch(request, cx.db, config, &**host)? else {
        cx.reply.simple("NOKEY");
        return Ok(());
    };
    // A replica cannot hold back its primary's writes.
    if cx.can_block() && !cx.server.replication.is_replica() && !cx.client.hung_up {
        cx.server.migration.flight = Some(flight);
        return cx.block(Timeout::NEVER, |cx| {
            cx.reply_error(&Failure::Read(std::io::ErrorKind::TimedOut.into()).into(), None);
        });
    }
    while !flight.has_outcome(WAITING_STEP) {
        let mut events = Vec::new();
        cx.server.host.poll_while_busy(&mut events);
        cx.server.events.extend(events);
    }
    conclude(*flight, cx.db, cx.server).map(|()| cx.reply.ok())
}

/// Replies to the MIGRATE that [`start`] has left waiting.
pub(crate) fn finish(cx: &mut Context<'_>) -> Result {
    match cx.server.migration.flight.take_if(|flight| flight.is_over()) {
        Some(flight) => conclude(*flight, cx.db, cx.server).map(|()| cx.reply.ok()),
        None => cx.block(Timeout::NEVER, |cx| cx.reply.null_array()),
    }
}

/// Lets those go on who have waited for the flight.
fn conclude(mut flight: Flight, db: &mut Dataset, server: &mut Server) -> Result {
    server.pause.resume_postponed(&mut server.clients);
    flight.passed_over.drain().for_each(|id| server.blocking.retry(id));
    server.migration.conclude(flight, db, &server.config, server.clock.now())
}

/// Has the client of a flight that has just ended run again. Returns whether there is one.
#[inline]
pub(crate) fn resume_client(server: &mut Server) -> bool {
    let Server { migration, replication, pause, blocking, clock, .. } = server;
    migration.close_idle(clock.now());
    let Some(flight) = &mut migration.flight else { return false };
    flight.was_demoted |= replication.is_replica();
    // A pause promises that the data stands still, as a failover needs it to.
    let has_ended = !pause.is_active() && flight.has_outcome(Duration::ZERO);
    if has_ended {
        blocking.retry(flight.client);
    }
    has_ended
}

/// If the client has gone or has stopped waiting, the keys have moved all the same.
pub(crate) fn conclude_unclaimed(turn: &mut Turn<'_>) {
    if let Some(flight) = turn.server.migration.flight.take() {
        turn.begin_unit();
        _ = conclude(*flight, turn.db, turn.server);
    }
}
