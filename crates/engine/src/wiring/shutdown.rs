//! Stopping the server. It waits for replicas to catch up and for a script to end, and refuses if it
//! would lose what it was asked to save.

use std::io;

use ochre_config::ShutdownFlags;
use ochre_persistence::{save, switch};
use ochre_replication::ShutdownStep;
use ochre_system::Moment;

use crate::client::ClientId;
use crate::event::Signal;
use crate::host::Stage;
use crate::parts::blocking::Interruption;
use crate::server::context::Turn;
use crate::server::{Mode, Server};
use crate::wiring::persistence::context;

fn will_save(flags: ShutdownFlags, server: &Server) -> bool {
    let by_default = !server.config.save.is_empty() && !flags.contains(ShutdownFlags::NOSAVE);
    // Until the load is done, the file holds more than the dataset does.
    (by_default || flags.contains(ShutdownFlags::SAVE)) && !server.persistence.is_loading()
}

/// On an error, which has been logged, the server goes on.
pub(crate) fn now(flags: ShutdownFlags, turn: &mut Turn<'_>) -> io::Result<()> {
    let outcome = save_and_stop(flags, turn);
    let stage = if outcome.is_ok() { Stage::Stopping } else { Stage::ShutdownRefused };
    turn.server.host.note_stage(stage);
    outcome
}

fn save_and_stop(flags: ShutdownFlags, Turn { db, server }: &mut Turn<'_>) -> io::Result<()> {
    save::stop(&mut context(db, server));
    let is_forced = flags.contains(ShutdownFlags::FORCE);
    let durable = if is_forced { Ok(()) } else { switch::make_durable(&mut context(db, server)) };
    // Even if the AOF has failed: the snapshot is then the only whole copy, should a kill follow.
    if will_save(flags, server) {
        tracing::info!("Saving the final RDB snapshot before exiting");
        server.host.note_stage(Stage::Saving);
        match save::now(&mut context(db, server)) {
            Ok(()) => {}
            Err(_) if is_forced => {
                tracing::warn!("Error trying to save the DB. Exit anyway.");
            }
            Err(error) => {
                tracing::error!("Error trying to save the DB, can't exit.");
                return Err(error);
            }
        }
    }
    if let Err(why) = durable {
        tracing::error!("The AOF does not have every write, can't exit: {why}");
        return Err(io::Error::other(why));
    }
    switch::close(&mut context(db, server));
    server.mode = Mode::Stopped;
    Ok(())
}

/// Returns whether the shutdown has to wait for replicas, in which case it goes ahead by itself later.
pub(crate) fn delay(flags: ShutdownFlags, client: Option<ClientId>, turn: &mut Turn<'_>) -> bool {
    turn.server.mode != Mode::Busy && ochre_replication::delay_shutdown(flags, client, turn)
}

/// Returns whether a shutdown was waiting, for a script or for replicas.
pub(crate) fn abort(turn: &mut Turn<'_>) -> bool {
    turn.server.deferred_signal.take().is_some() | end_delay(turn)
}

fn end_delay(turn: &mut Turn<'_>) -> bool {
    let Some(waiters) = ochre_replication::abort_shutdown(turn) else { return false };
    for id in waiters {
        turn.server.blocking.interrupt(id, Interruption::Timeout);
    }
    true
}

/// Goes ahead with a delayed shutdown whose wait is over. Returns the deadline of one that waits.
pub(crate) fn run_slice(turn: &mut Turn<'_>) -> Option<Moment> {
    if turn.server.mode != Mode::Serving {
        return None;
    }
    match turn.server.replication.shutdown_step(turn.db, turn.server.clock.now())? {
        ShutdownStep::WaitUntil(deadline) => return Some(deadline),
        ShutdownStep::GoAhead(flags) => {
            if now(flags, turn).is_err() {
                end_delay(turn);
            }
        }
    }
    None
}

/// Acts on a signal that has waited for a script to end.
pub(crate) fn take_deferred_signal(turn: &mut Turn<'_>) {
    if let Some(signal) = turn.server.deferred_signal.take() {
        on_signal(signal, turn);
    }
}

pub(crate) fn on_signal(signal: Signal, turn: &mut Turn<'_>) {
    let server = &mut *turn.server;
    let (name, flags) = match signal {
        Signal::Interrupt => ("SIGINT", server.config.shutdown_on_sigint),
        Signal::Terminate => ("SIGTERM", server.config.shutdown_on_sigterm),
        Signal::CpuLimit => {
            ("SIGXCPU, for the limit on CPU time", server.config.shutdown_on_sigterm)
        }
    };
    if server.mode == Mode::Busy && will_save(flags, server) {
        tracing::warn!("Received {name}; shutting down when the running script ends");
        server.deferred_signal = Some(signal);
        return;
    }
    tracing::info!("Received {name}; shutting down");
    if !delay(flags, None, turn) && now(flags, turn).is_err() {
        tracing::warn!(
            "The server keeps running. SHUTDOWN NOSAVE FORCE stops it without its data saved."
        );
    }
}
