//! The append-only file's notes of where it is in the stream, so that it knows its place after a crash.

use std::io::{BufReader, Read};
use std::path::PathBuf;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_disk::Disk;

use super::Replication;
use crate::{Note, Place, Run, Trail};

pub(crate) const READ_SIZE: usize = 256 * 1024;

impl Replication {
    /// Says in the file where its end is in the stream, or that it no longer knows.
    pub fn restate_place(&mut self, db: &mut Dataset, config: &Config) {
        if !db.log.has_file() {
            return;
        }
        db.log.commit();
        self.catch_up(db);
        match self.place(db).filter(|_| config.repl_history_size > 0) {
            Some(place) => Note::Anchor(self.run, place).add_to(&mut db.log),
            None if db.log.keeps_trail() => Note::Adrift.add_to(&mut db.log),
            None => {}
        }
    }

    /// Ends the notes before the file is let go of. Redis may be the next to append to it.
    pub fn close_notes(&mut self, db: &mut Dataset) {
        if db.log.keeps_trail() && !db.log.has_uncommitted() {
            self.catch_up(db);
            Note::Closed.add_to(&mut db.log);
        }
    }

    /// Follows the loading of files that have had a place, and that end at `last`.
    pub fn resume_from_notes(
        &mut self,
        last: Option<(Run, Place)>,
        db: &mut Dataset,
        config: &Config,
    ) {
        if let Some((run, place)) = last.filter(|_| config.repl_history_size > 0) {
            self.run = run;
            self.resume(place, db, config);
        }
        if !db.log.keeps_trail() {
            Note::Adrift.add_to(&mut db.log);
        }
    }
}

/// The place at the end of an append-only file, of whose last part only `whole` bytes count.
pub fn last_place(disk: &dyn Disk, files: &[PathBuf], whole: Option<u64>) -> Option<(Run, Place)> {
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
