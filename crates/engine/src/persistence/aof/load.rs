//! Replays the files, in slices between which clients are told LOADING. No file is changed until
//! all of them have loaded.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ochre_acl::Identity;
use ochre_commands::Origin;
use ochre_dataset::{Dataset, Free};
use ochre_persistence::aof::{Folder, TornTail};
use ochre_protocol::{Reply, Requests};
use ochre_rdb::load::{Expired, Options, Progress};
use ochre_replication::{Place, Run};
use ochre_storage::{DbIndex, Keyspace};
use ochre_system::{Receiver, RecvError};

use super::source::{Source, Step};
use super::switch;
use crate::client::{Client, ClientId, Peer};
use crate::context::{Context, Turn};
use crate::persistence::load::{self, Loading, QUICK_LOAD, Work};
use crate::persistence::options;
use crate::replay::{Replay, Stop};
use crate::scripts::{Provenance, Restore};
use crate::server::Server;

const SLICE: Duration = Duration::from_millis(5);
/// The id under which Redis, too, runs the commands of its log.
const LOG_CLIENT: ClientId = ClientId(u64::MAX);

pub(in crate::persistence) struct Loader {
    folder: Folder,
    player: Player,
}

struct Player {
    steps: Receiver<Step>,
    file: PathBuf,
    replay: Replay,
    client: Client,
    /// What [`Step::Place`] has brought.
    place: Option<Option<(Run, Place)>>,
}

enum Played {
    Partly,
    Wholly(Option<TornTail>),
}

impl Player {
    fn start(
        files: Vec<PathBuf>,
        progress: Arc<Progress>,
        db: &Dataset,
        server: &Server,
    ) -> Result<Self, String> {
        let source = Source {
            files,
            options: Options { expired: Expired::Keep, ..options::for_loading(db, server, 0) },
            layout: db.keyspace().layout(),
            accepts_torn_tail: server.config.aof_load_truncated,
            progress,
            system: server.system.clone(),
            has_seen_trail: false.into(),
        };
        let (identity, now) = (Identity::unrestricted(), server.clock.now());
        Ok(Self {
            steps: source.start().map_err(|error| format!("cannot start a thread: {error}"))?,
            file: PathBuf::new(),
            replay: Replay::new(
                server.config.propagation_error_behavior,
                server.replication.is_replica(),
            ),
            place: None,
            client: Client::new(LOG_CLIENT, Peer::default(), Arc::default(), identity, now),
        })
    }

    /// Plays for a slice, or for as long as `patience` if it has to wait for the other thread.
    fn play(
        &mut self,
        patience: Duration,
        db: &mut Dataset,
        server: &mut Server,
    ) -> Result<Played, String> {
        let started = server.clock.tick();
        loop {
            let spent = server.clock.tick() - started;
            if spent > patience.max(SLICE) {
                server.system.wake_executor();
                return Ok(Played::Partly);
            }
            let taken = match self.steps.recv_within(Some(patience.saturating_sub(spent))) {
                Ok(step) => self.take(step, db, server),
                Err(RecvError::Empty) => return Ok(Played::Partly),
                Err(error) => Err(error.to_string()),
            };
            if let Played::Wholly(torn) = taken.map_err(|why| load::failure(&self.file, why))? {
                return Ok(Played::Wholly(torn));
            }
        }
    }

    fn take(
        &mut self,
        step: Step,
        db: &mut Dataset,
        server: &mut Server,
    ) -> Result<Played, String> {
        match step {
            Step::File(path) => (self.file, self.client.db) = (path, DbIndex(0)),
            Step::Snapshot(snapshot) => {
                let (keyspace, loaded) = *snapshot;
                *db.keyspace_for_persistence() = keyspace;
                load::finish(&loaded, Restore::Flush, db, server)?;
            }
            Step::Commands(requests, offsets) => {
                let view = db.view;
                Turn { db, server }.begin_unit();
                db.view.db = self.client.db;
                db.log.set_muted(true);
                let outcome = self.run(&requests, &offsets, db, server);
                db.log.set_muted(false);
                db.view = view;
                outcome.map_err(|stop| stop.to_string())?;
            }
            Step::Place(place) => self.place = Some(place),
            Step::End(torn) => return Ok(Played::Wholly(torn)),
            Step::Failure(why) => return Err(why),
        }
        Ok(Played::Partly)
    }

    fn run(
        &mut self,
        requests: &Requests,
        offsets: &[u64],
        db: &mut Dataset,
        server: &mut Server,
    ) -> Result<(), Stop> {
        let (client, reply) = (&mut self.client, &mut Reply::default());
        let cx = &mut Context { db, reply, client, server, origin: Origin::Client };
        let mut offsets = offsets.iter().enumerate();
        offsets
            .try_for_each(|(index, offset)| self.replay.feed(cx, *offset, requests.command(index)))
    }
}

/// Starts loading the append-only file. Returns `false` if there is none yet.
pub(in crate::persistence) fn begin_loading(
    db: &mut Dataset,
    server: &mut Server,
) -> Result<bool, String> {
    let folder = switch::open_folder(server)?;
    if folder.files().is_empty() {
        return switch::start_writer(folder, server).map(|()| false);
    }
    let size_of = |path: &PathBuf| {
        server.system.disk().size(path).map_err(|error| load::failure(path, error))
    };
    let size = folder.files().iter().map(size_of).sum::<Result<u64, _>>()?;
    let (path, progress) = (switch::location(server).folder, Arc::<Progress>::default());
    tracing::info!("Loading the append-only file in {} ({size} bytes)", path.display());
    let player = Player::start(folder.files().to_vec(), progress.clone(), db, server)?;
    let work = Work::AppendOnly(Some(Box::new(Loader { folder, player })));
    server.persistence.loading =
        Some(Loading::new(path, size, progress, work, server.clock.tick()));
    continue_loading(QUICK_LOAD, db, server).map(|()| true)
}

/// Does nothing unless it is the append-only file that is loading.
pub(in crate::persistence) fn continue_loading(
    patience: Duration,
    db: &mut Dataset,
    server: &mut Server,
) -> Result<(), String> {
    let Some(Loading { work: Work::AppendOnly(seat), started, .. }) =
        &mut server.persistence.loading
    else {
        return Ok(());
    };
    let (Some(mut loader), started) = (seat.take(), *started) else { return Ok(()) };
    let Played::Wholly(torn) = loader.player.play(patience, db, server)? else {
        if let Some(loading) = &mut server.persistence.loading {
            loading.work = Work::AppendOnly(Some(loader));
        }
        return Ok(());
    };
    let Loader { mut folder, player } = *loader;
    if let Some(TornTail(whole)) = torn {
        tracing::warn!(
            "{} ends with an unfinished command or transaction, and is cut at offset {whole}. AOF \
             loaded anyway because aof-load-truncated is enabled",
            player.file.display()
        );
    }
    folder.resume(torn).map_err(|error| format!("cannot open for writing {error}"))?;
    switch::start_writer(folder, server)?;
    server.persistence.loading = None;
    server.persistence.saves.changes = db.changes();
    db.note_loaded();
    switch::turn_on(db, server);
    if let Some(place) = player.place {
        server.replication.resume_from_notes(place, db, &server.config);
    }
    let seconds = (server.clock.tick() - started).as_secs_f64();
    tracing::info!("DB loaded from append only file: {seconds:.3} seconds");
    Ok(())
}

/// Loads the files while the executor waits. A failure leaves the data as it was.
pub(crate) fn reload(db: &mut Dataset, server: &mut Server) -> Result<(), String> {
    switch::settle(db, server)?;
    switch::finish_snapshots(db, server);
    let files = switch::location(server).files().map_err(|error| error.to_string())?;
    if files.is_empty() {
        return Err("there is no append-only file".into());
    }
    let mut player = Player::start(files, Arc::default(), db, server)?;
    let libraries = options::preamble(server).libraries;
    server.scripts.restore_libraries(&libraries[..0], Restore::Flush, Provenance::Saved)?;
    let empty = Keyspace::with_layout(db.keyspace().layout());
    let mut unwanted = std::mem::replace(db.keyspace_for_persistence(), empty);
    let outcome = player.play(Duration::MAX, db, server);
    if outcome.is_err() {
        std::mem::swap(&mut unwanted, db.keyspace_for_persistence());
        server.scripts.restore_libraries(&libraries, Restore::Flush, Provenance::Saved)?;
    }
    for table in unwanted.databases().filter_map(|index| unwanted.flush(index)) {
        db.reclaimer.free_table(table, Free::Now);
    }
    db.journal.has_audience = server.has_audience();
    db.note_loaded();
    // The replay is no change of its own, to be logged as the command that asked for it.
    db.disown_changes();
    outcome.map(drop)
}
