//! What a step of a life cycle works with.

use std::path::PathBuf;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_rdb::Preamble;
use ochre_system::{Clock, System};

use crate::error::Cause;
use crate::state::Persistence;

pub struct Context<'a, H> {
    pub state: &'a mut Persistence,
    pub db: &'a mut Dataset,
    pub config: &'a Config,
    pub clock: &'a mut Clock,
    pub system: &'a System,
    pub host: H,
}

/// What becomes of the present function libraries when those of a file are loaded.
#[derive(Clone, Copy)]
pub enum Libraries {
    /// They stay, and a name that is taken is an error.
    Keep,
    ReplaceNamesakes,
    ReplaceAll,
}

/// The rest of the server. Each call takes effect at once, so that effects keep their order.
pub trait Host {
    /// Where an append-only file ends in the history of its data.
    type Place: Send + 'static;

    /// Whether keys stay past their deadlines, because another server deletes them.
    fn keeps_expired_keys(&self) -> bool;
    /// Whether a command has stopped halfway, so that no cut may be made.
    fn is_mid_command(&self) -> bool;

    /// Lets replies go whose writes end by `stored`. With `None`, none waits for the file.
    fn release_replies(&mut self, stored: Option<LogOffset>);
    /// Gives `error` in place of the waiting replies to the writes in this part of the log.
    fn retract_replies(&mut self, after: LogOffset, through: LogOffset, error: &str);
    /// The file has failed, so no other server may be told that this one has what waited for it.
    fn withdraw_acknowledgements(&mut self);
    /// Starts or stops holding writes back for `reason`. Repeating a call must change nothing.
    fn hold_writes(&mut self, reason: &'static str, hold: bool);
    /// [`crate::AppendOnly::synced`] has changed.
    fn wake_sync_waiters(&mut self);
    /// The executor is about to wait for a snapshot that [`crate::cut::for_sync`] may have begun.
    fn hurry_snapshot(&mut self);

    /// The server's facts and its function libraries.
    fn preamble(&self, clock: &Clock) -> Preamble;
    /// Loads every one of `sources`, or else changes nothing.
    fn load_libraries(&mut self, sources: &[Vec<u8>], present: Libraries) -> Result<(), Cause>;

    /// Adds the data's place in its history, for an RDB file that is cut now.
    fn add_place(&mut self, preamble: &mut Preamble, db: &mut Dataset);
    /// Follows the loading of the RDB file at the start.
    fn resume_from_snapshot(&mut self, preamble: &Preamble, db: &mut Dataset);
    /// Follows a rewrite's cut, and may log a note with which the new increment starts. The
    /// rewrite's job runs the result first, while the old files are still there.
    fn note_cut(&mut self, db: &mut Dataset) -> Box<dyn FnOnce() + Send>;
    /// May log a last note, before the append-only file is closed.
    fn note_close(&mut self, db: &mut Dataset);
    /// Whether a line of the file that starts with `#` is such a note.
    fn is_note(line: &[u8]) -> bool;
    /// Runs in the job that loads files with notes. Of the last file, only `whole` bytes count.
    fn last_place(system: &System, files: &[PathBuf], whole: Option<u64>) -> Self::Place;
    /// Follows the loading of files with notes at the start.
    fn resume_from_log(&mut self, place: Self::Place, db: &mut Dataset);
}
