//! Loading the append-only file. A [`Player`] installs its base and hands out its commands, which
//! the caller runs. No file is changed until all of them have loaded.

mod source;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ochre_dataset::Free;
use ochre_protocol::Requests;
use ochre_rdb::load::Progress;
use ochre_storage::Keyspace;
use ochre_system::{Moment, Receiver, RecvError};

use self::source::{Source, Step};
use crate::aof::{Folder, TornTail};
use crate::context::{Context, Host, Libraries};
use crate::error::{Cause, Error};
use crate::state::Loading;
use crate::{append, background, load, options, switch};

const SLICE: Duration = Duration::from_millis(5);

/// `P` is the host's [`Host::Place`].
pub struct Player<P> {
    steps: Receiver<Step<P>>,
    file: PathBuf,
    place: Option<P>,
    torn: Option<TornTail>,
}

/// What the caller of [`Player::next`] has to do.
pub enum Cue {
    /// Select database 0, in which each file starts.
    NewFile,
    /// Run these, without logging them. Each comes with its offset in the file.
    Commands(Box<Requests>, Vec<u64>),
    /// Go on in another slice, for which the executor is woken.
    Pause,
    End,
}

impl<P: Send + 'static> Player<P> {
    fn start<H: Host<Place = P>>(
        cx: &Context<'_, H>,
        files: Vec<PathBuf>,
        progress: Arc<Progress>,
    ) -> Result<Self, Error> {
        let source = Source {
            files,
            options: options::for_loading(cx.db, cx.config, cx.clock),
            layout: cx.db.keyspace().layout(),
            accepts_torn_tail: cx.config.aof_load_truncated,
            progress,
            system: cx.system.clone(),
            is_note: H::is_note,
            has_seen_note: false.into(),
        };
        let steps = source.start(H::last_place).map_err(Error::StartReader)?;
        Ok(Self { steps, file: PathBuf::new(), place: None, torn: None })
    }

    /// Pauses when the slice that began at `started` is over, or if it would have to wait for the
    /// files beyond `patience` from then.
    pub fn next(
        &mut self,
        cx: &mut Context<'_, impl Host>,
        started: Moment,
        patience: Duration,
    ) -> Result<Cue, Error> {
        loop {
            let spent = cx.clock.tick() - started;
            if spent > patience.max(SLICE) {
                cx.system.wake_executor();
                return Ok(Cue::Pause);
            }
            match self.steps.recv_within(Some(patience.saturating_sub(spent))) {
                Ok(Step::File(path)) => {
                    self.file = path;
                    return Ok(Cue::NewFile);
                }
                Ok(Step::Snapshot(snapshot)) => {
                    let (keyspace, loaded) = *snapshot;
                    *cx.db.keyspace_for_persistence() = keyspace;
                    load::finish(cx, &loaded, Libraries::ReplaceAll)
                        .map_err(|error| self.failure(error))?;
                }
                Ok(Step::Commands(requests, offsets)) => {
                    return Ok(Cue::Commands(requests, offsets));
                }
                Ok(Step::Place(place)) => self.place = Some(place),
                Ok(Step::End(torn)) => {
                    self.torn = torn;
                    return Ok(Cue::End);
                }
                Ok(Step::Failure(error)) => return Err(self.failure(error)),
                Err(RecvError::Empty) => return Ok(Cue::Pause),
                Err(error) => return Err(self.failure(error)),
            }
        }
    }

    /// Names the file that is being played.
    pub fn failure(&self, cause: impl Into<Cause>) -> Error {
        Error::load(&self.file, cause)
    }
}

/// The load at the start, which is played in slices.
pub struct Startup<P> {
    pub player: Player<P>,
    folder: Folder,
    started: Moment,
}

impl<P: Send + 'static> Startup<P> {
    pub(crate) fn begin(
        cx: &mut Context<'_, impl Host<Place = P>>,
        folder: Folder,
    ) -> Result<Self, Error> {
        let disk = cx.system.disk();
        let size_of = |path: &PathBuf| disk.size(path).map_err(|error| Error::load(path, error));
        let size = folder.files().iter().map(size_of).sum::<Result<u64, _>>()?;
        let path = options::aof_location(cx.config, cx.system).folder;
        tracing::info!("Loading the append-only file in {} ({size} bytes)", path.display());
        let (progress, started) = (Arc::<Progress>::default(), cx.clock.tick());
        let player = Player::start(cx, folder.files().to_vec(), progress.clone())?;
        cx.state.loading = Some(Loading::new(path, size, progress, started));
        Ok(Self { player, folder, started })
    }

    /// Follows [`Cue::End`], and opens the files for more writes.
    pub fn finish(self, cx: &mut Context<'_, impl Host<Place = P>>) -> Result<(), Error> {
        let Self { player, mut folder, started } = self;
        if let Some(TornTail(whole)) = player.torn {
            tracing::warn!(
                "{} ends with an unfinished command or transaction, and is cut at offset {whole}. \
                 AOF loaded anyway because aof-load-truncated is enabled",
                player.file.display()
            );
        }
        folder.resume(player.torn).map_err(Error::Resume)?;
        append::start_writer(cx, folder)?;
        cx.state.loading = None;
        cx.state.saves.changes = cx.db.changes();
        cx.db.note_loaded();
        append::turn_on(cx);
        if let Some(place) = player.place {
            cx.host.resume_from_log(place, cx.db);
        }
        let seconds = (cx.clock.tick() - started).as_secs_f64();
        tracing::info!("DB loaded from append only file: {seconds:.3} seconds");
        Ok(())
    }
}

/// A load that is played while the executor waits. It keeps the former data in case it fails.
pub struct Reload<P> {
    pub player: Player<P>,
    keyspace: Keyspace,
    libraries: Vec<Vec<u8>>,
}

impl<P: Send + 'static> Reload<P> {
    /// Leaves the dataset empty until [`Self::finish`].
    pub fn begin(cx: &mut Context<'_, impl Host<Place = P>>) -> Result<Self, Error> {
        switch::make_durable(cx)?;
        background::finish(cx);
        let files = options::aof_location(cx.config, cx.system).files().map_err(Error::Listing)?;
        if files.is_empty() {
            return Err(Error::NoFile);
        }
        let player = Player::start(cx, files, Arc::default())?;
        let libraries = cx.host.preamble(cx.clock).libraries;
        cx.host.load_libraries(&[], Libraries::ReplaceAll).map_err(Error::Libraries)?;
        let empty = Keyspace::with_layout(cx.db.keyspace().layout());
        let keyspace = std::mem::replace(cx.db.keyspace_for_persistence(), empty);
        Ok(Self { player, keyspace, libraries })
    }

    /// Puts the former data back if the playing has failed.
    pub fn finish(
        self,
        cx: &mut Context<'_, impl Host>,
        outcome: Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { keyspace: mut unwanted, libraries, .. } = self;
        if outcome.is_err() {
            std::mem::swap(&mut unwanted, cx.db.keyspace_for_persistence());
            cx.host.load_libraries(&libraries, Libraries::ReplaceAll).map_err(Error::Libraries)?;
        }
        for table in unwanted.databases().filter_map(|index| unwanted.flush(index)) {
            cx.db.reclaimer.free_table(table, Free::Now);
        }
        cx.db.note_loaded();
        // The replay is no change of its own, to be logged as the command that asked for it.
        cx.db.disown_changes();
        outcome
    }
}
