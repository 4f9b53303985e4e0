//! Stopping the server, which it refuses to do if that would lose what it was asked to save.

use std::io;

use ochre_config::ShutdownFlags;
use ochre_dataset::Dataset;

use super::aof;
use super::save::{save_now, stop_background_save};
use crate::event::Signal;
use crate::host::Stage;
use crate::server::{Mode, Server};

fn will_save(flags: ShutdownFlags, server: &Server) -> bool {
    let by_default = !server.config.save.is_empty() && !flags.contains(ShutdownFlags::NOSAVE);
    // Until the load is done, the file holds more than the dataset does.
    (by_default || flags.contains(ShutdownFlags::SAVE)) && !server.persistence.is_loading()
}

/// On an error, which has been logged, the server goes on.
pub(crate) fn shut_down(
    flags: ShutdownFlags,
    db: &mut Dataset,
    server: &mut Server,
) -> io::Result<()> {
    let outcome = save_and_stop(flags, db, server);
    server.host.note_stage(if outcome.is_ok() { Stage::Stopping } else { Stage::ShutdownRefused });
    outcome
}

fn save_and_stop(flags: ShutdownFlags, db: &mut Dataset, server: &mut Server) -> io::Result<()> {
    stop_background_save(db, server);
    let is_forced = flags.contains(ShutdownFlags::FORCE);
    let settled = if is_forced { Ok(()) } else { aof::settle(db, server) };
    // Even if the AOF has failed: the snapshot is then the only whole copy, should a kill follow.
    if will_save(flags, server) {
        tracing::info!("Saving the final RDB snapshot before exiting");
        server.host.note_stage(Stage::Saving);
        match save_now(db, server) {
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
    if let Err(why) = settled {
        tracing::error!("The AOF does not have every write, can't exit: {why}");
        return Err(io::Error::other(why));
    }
    aof::close(db, server);
    server.mode = Mode::Stopped;
    Ok(())
}

/// Acts on a signal that has waited for a script to end.
pub(crate) fn take_deferred_signal(db: &mut Dataset, server: &mut Server) {
    if let Some(signal) = server.persistence.deferred_signal.take() {
        shut_down_on(signal, db, server);
    }
}

pub(crate) fn shut_down_on(signal: Signal, db: &mut Dataset, server: &mut Server) {
    let (name, flags) = match signal {
        Signal::Interrupt => ("SIGINT", server.config.shutdown_on_sigint),
        Signal::Terminate => ("SIGTERM", server.config.shutdown_on_sigterm),
        Signal::CpuLimit => {
            ("SIGXCPU, for the limit on CPU time", server.config.shutdown_on_sigterm)
        }
    };
    if server.mode == Mode::Busy && will_save(flags, server) {
        tracing::warn!("Received {name}; shutting down when the running script ends");
        server.persistence.deferred_signal = Some(signal);
        return;
    }
    tracing::info!("Received {name}; shutting down");
    if !crate::replication::delay_shutdown(flags, None, db, server)
        && shut_down(flags, db, server).is_err()
    {
        tracing::warn!(
            "The server keeps running. SHUTDOWN NOSAVE FORCE stops it without its data saved."
        );
    }
}
