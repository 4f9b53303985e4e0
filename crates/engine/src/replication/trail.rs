//! The append-only file's notes of where it is in the stream, so that it knows its place after a crash.

use std::io::{BufReader, Read};
use std::path::PathBuf;

use ochre_dataset::Dataset;
use ochre_disk::Disk;
use ochre_replication::{Note, Place, Run, Trail};

use super::place;
use crate::server::Server;

pub(super) const READ_SIZE: usize = 256 * 1024;

/// Says in the file where its end is in the stream, or that it no longer knows.
pub(crate) fn restate(db: &mut Dataset, server: &mut Server) {
    if !db.log.has_file() {
        return;
    }
    db.log.commit();
    super::settle(db, server);
    match place::current(db, server).filter(|_| server.config.repl_history_size > 0) {
        Some(place) => Note::Anchor(server.replication.run, place).add_to(&mut db.log),
        None if db.log.keeps_trail() => Note::Adrift.add_to(&mut db.log),
        None => {}
    }
}

/// Ends the trail before the file is let go of. Redis may be the next to append to it.
pub(crate) fn close(db: &mut Dataset, server: &mut Server) {
    if db.log.keeps_trail() && !db.log.has_uncommitted() {
        super::settle(db, server);
        Note::Closed.add_to(&mut db.log);
    }
}

/// The place at the end of an append-only file, of whose last part only `whole` bytes count.
pub(crate) fn last_place(
    disk: &dyn Disk,
    files: &[PathBuf],
    whole: Option<u64>,
) -> Option<(Run, Place)> {
    let mut limit = whole;
    for path in files.iter().rev() {
        let file = disk.open(path).ok()?;
        let size = limit.take().or_else(|| disk.size(path).ok())?;
        if size > 0 {
            let mut trail = Trail::new(BufReader::with_capacity(READ_SIZE, file.take(size)));
            while trail.step().ok()?.is_some() {}
            return trail.at().cloned();
        }
    }
    None
}

/// Follows the loading of files that have had a place, and that end at `found`.
pub(crate) fn resume(found: Option<(Run, Place)>, db: &mut Dataset, server: &mut Server) {
    if let Some((run, place)) = found.filter(|_| server.config.repl_history_size > 0) {
        server.replication.run = run;
        place::resume(place, db, server);
    }
    if !db.log.keeps_trail() {
        Note::Adrift.add_to(&mut db.log);
    }
}
