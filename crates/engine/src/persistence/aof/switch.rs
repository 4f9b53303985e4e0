//! Turning the append-only file on and off.

use std::time::Duration;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_dataset::log::{Consumers, LogOffset};
use ochre_persistence::aof::{Fault, Folder, Location, Status, Writer};

use super::{Meanwhile, Phase, rewrite};
use crate::client::Stage;
use crate::log;
use crate::persistence::snapshot;
use crate::server::{Mode, Server};

pub(super) fn location(Server { config, system, .. }: &Server) -> Location {
    let folder = config.dir.join(&config.appenddirname);
    Location { system: system.clone(), folder, prefix: config.appendfilename.clone() }
}

pub(super) fn open_folder(server: &Server) -> Result<Folder, String> {
    Folder::open(location(server)).map_err(|error| format!("cannot open {error}"))
}

pub(super) fn start_writer(folder: Folder, server: &mut Server) -> Result<(), String> {
    let writer = Writer::start(folder, super::sync_policy(server))
        .map_err(|error| format!("cannot start the AOF's thread: {error}"))?;
    let aof = &mut server.persistence.aof;
    (aof.status, aof.handed) = (writer.status(), LogOffset::default());
    aof.writer = Some(writer);
    Ok(())
}

pub(super) fn ensure_writer(server: &mut Server) -> Result<(), String> {
    match server.persistence.aof.writer {
        Some(_) => Ok(()),
        None => start_writer(open_folder(server)?, server),
    }
}

/// From here on, the files hold the dataset.
pub(super) fn turn_on(db: &mut Dataset, server: &mut Server) {
    log::hand_out(db, server);
    db.log.set_consumer(Consumers::APPEND_ONLY_FILE, true);
    let aof = &mut server.persistence.aof;
    (aof.phase, aof.refusal) = (Phase::On, None);
    super::follow_writer(db, server);
    super::wake_waiters(server);
}

/// Leaves the files as they are, until a rewrite replaces them.
fn stop_appending(phase: Phase, db: &mut Dataset, server: &mut Server) {
    log::hand_out(db, server);
    db.log.set_consumer(Consumers::APPEND_ONLY_FILE, false);
    rewrite::cancel(db, server);
    server.persistence.aof.phase = phase;
    server.clients.gate.set_reached(Stage::Stored, None);
}

pub(super) fn start_afresh(meanwhile: Meanwhile, db: &mut Dataset, server: &mut Server) {
    stop_appending(Phase::Starting(meanwhile), db, server);
    server.persistence.aof.rewrites.scheduled = true;
}

/// Starts the first append-only file of a server, from what it has loaded.
pub(in crate::persistence) fn found(db: &mut Dataset, server: &mut Server) -> Result<(), String> {
    if server.persistence.aof.writer.is_none() {
        return Ok(());
    }
    start_afresh(Meanwhile::Held, db, server);
    if db.keyspace().databases().all(|index| db.keyspace().table(index).is_empty()) {
        settle(db, server).map_err(|why| format!("cannot create the append-only file: {why}"))?;
    }
    super::hold_writes_if_needed(server);
    Ok(())
}

/// To be called when the dataset has been replaced by other means than logged commands. The files
/// keep the old one until a rewrite, which starts as soon as it can, has succeeded.
pub(crate) fn rebuild(db: &mut Dataset, server: &mut Server) {
    if server.persistence.aof.phase != Phase::Off {
        start_afresh(Meanwhile::AtRisk, db, server);
    }
}

/// Follows a change from the `old` settings. An error undoes the change.
pub(crate) fn reconfigure(
    db: &mut Dataset,
    server: &mut Server,
    old: &Config,
) -> Result<(), String> {
    let is_on = server.config.appendonly;
    if server.config.dir != old.dir && server.persistence.aof.writer.is_some() {
        return Err("dir cannot change while the append-only file is in use".into());
    } else if is_on == old.appendonly {
        return Ok(());
    } else if server.persistence.is_loading() {
        return Err("appendonly cannot change while the dataset is loading".into());
    }
    if is_on {
        ensure_writer(server).inspect_err(|error| tracing::error!("{error}"))?;
        start_afresh(Meanwhile::Accepted, db, server);
    } else {
        close(db, server);
        server.clients.gate.set_reached(Stage::Stored, None);
    }
    Ok(())
}

/// Waits until the files hold all of the dataset, synced. The error says why they do not.
pub(in crate::persistence) fn settle(db: &mut Dataset, server: &mut Server) -> Result<(), String> {
    if server.persistence.aof.phase == Phase::On {
        match flush(db, server) {
            Some(Fault::Sync(_)) if server.mode != Mode::Busy => super::follow_fault(db, server),
            Some(Fault::Write(why) | Fault::Sync(why)) => return Err(why.to_string()),
            None => {}
        }
    }
    if let Phase::Starting(_) = server.persistence.aof.phase {
        if server.mode == Mode::Busy {
            return Err("its first rewrite cannot finish while a script runs".into());
        }
        server.persistence.aof.rewrites.hurry();
        finish_snapshots(db, server);
        if server.persistence.aof.phase != Phase::On {
            return Err(server.persistence.aof.rewrites.failure.clone().unwrap_or_default());
        }
    }
    Ok(())
}

/// Runs the snapshot in progress, and a rewrite that is due, to their ends.
pub(super) fn finish_snapshots(db: &mut Dataset, server: &mut Server) {
    server.replication.hurry_snapshot();
    let failures = server.persistence.aof.rewrites.failures;
    while server.persistence.aof.rewrites.failures <= failures {
        log::hand_out(db, server);
        super::follow_writer(db, server);
        rewrite::advance(db, server);
        if server.persistence.snapshot.is_none() && !server.persistence.aof.rewrites.is_running() {
            break;
        } else if !snapshot::advance(db, server) {
            server.system.sleep(Duration::from_micros(200));
        }
    }
}

fn flush(db: &mut Dataset, server: &mut Server) -> Option<Fault> {
    log::hand_out(db, server);
    server.persistence.aof.writer.as_ref()?.flush();
    super::follow_writer(db, server);
    server.persistence.aof.status.fault.clone()
}

/// Syncs the file and lets go of it. The reply to a write that it could not take becomes an
/// error.
pub(in crate::persistence) fn close(db: &mut Dataset, server: &mut Server) {
    server.replication.close_notes(db);
    let fault = flush(db, server).filter(|_| server.persistence.aof.phase == Phase::On);
    let stored = server.persistence.aof.stored;
    stop_appending(Phase::Off, db, server);
    if let Some(Fault::Write(why) | Fault::Sync(why)) = fault {
        tracing::error!("The AOF is closed without its last writes: {why}");
        if server.persistence.aof.refusal.is_none() {
            super::retract_unstored(&why, server);
            server.clients.gate.set_reached(Stage::Stored, Some(stored));
        }
    }
    let aof = &mut server.persistence.aof;
    (aof.writer, aof.refusal, aof.status) = (None, None, Status::default());
    super::hold_writes_if_needed(server);
    super::wake_waiters(server);
}
