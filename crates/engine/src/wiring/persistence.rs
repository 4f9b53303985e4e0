//! Gives persistence what it asks of the server: the gate, the pause, the function libraries, and
//! the data's place in the replication stream.

use std::collections::BTreeSet;
use std::path::PathBuf;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_persistence::{Cause, Context, Host, Libraries};
use ochre_rdb::Preamble;
use ochre_replication::{Archive, Note, Place, Replication, Run};
use ochre_system::{Clock, System};

use crate::client::{ClientId, Clients, Stage};
use crate::parts::blocking::Blocking;
use crate::parts::pause::Pause;
use crate::parts::scripts::{Provenance, Restore, Scripts};
use crate::server::context::GiveUp;
use crate::server::{Mode, Server};

/// Where an append-only file ends in the replication stream, if it knows.
pub(crate) type LastPlace = Option<(Run, Place)>;

/// The parts of the server that persistence reaches.
pub(crate) struct Parts<'a> {
    mode: Mode,
    config: &'a Config,
    system: &'a System,
    clients: &'a mut Clients,
    blocking: &'a mut Blocking<GiveUp>,
    pause: &'a mut Pause,
    scripts: &'a mut Scripts,
    replication: &'a mut Replication,
    sync_waiters: &'a mut BTreeSet<ClientId>,
}

#[inline]
pub(crate) fn context<'a>(db: &'a mut Dataset, server: &'a mut Server) -> Context<'a, Parts<'a>> {
    let (mode, config, system) = (server.mode, &server.config, &server.system);
    let host = Parts {
        mode,
        config,
        system,
        clients: &mut server.clients,
        blocking: &mut server.blocking,
        pause: &mut server.pause,
        scripts: &mut server.scripts,
        replication: &mut server.replication,
        sync_waiters: &mut server.sync_waiters,
    };
    Context { state: &mut server.persistence, db, config, clock: &mut server.clock, system, host }
}

/// How every snapshot starts.
pub(crate) fn preamble(scripts: &Scripts, clock: &Clock, system: &System) -> Preamble {
    let aux = [
        ("redis-ver", crate::REDIS_VERSION.to_string()),
        ("ochre-ver", env!("CARGO_PKG_VERSION").to_string()),
        ("redis-bits", usize::BITS.to_string()),
        ("ctime", clock.since_epoch().as_secs().to_string()),
        ("used-mem", system.memory_used().to_string()),
    ];
    let aux = aux.map(|(name, value)| (name.into(), value.into())).into();
    let libraries = scripts.libraries.iter().map(|library| library.source().to_vec());
    Preamble { aux, libraries: libraries.collect() }
}

/// Runs `hz` times a second.
pub(crate) fn tick(db: &mut Dataset, server: &mut Server) {
    server.sync_waiters.retain(|client| server.clients.contains(*client));
    ochre_persistence::turn::tick(&mut context(db, server));
}

impl Host for Parts<'_> {
    type Place = LastPlace;

    fn keeps_expired_keys(&self) -> bool {
        self.replication.is_replica()
    }

    fn is_mid_command(&self) -> bool {
        self.mode == Mode::Busy
    }

    #[inline]
    fn release_replies(&mut self, stored: Option<LogOffset>) {
        self.clients.gate.set_reached(Stage::Stored, stored);
    }

    fn retract_replies(&mut self, after: LogOffset, through: LogOffset, error: &str) {
        self.clients.gate.retract(after, through, error);
    }

    fn withdraw_acknowledgements(&mut self) {
        self.replication.withdraw_acknowledgements(self.clients);
    }

    fn hold_writes(&mut self, reason: &'static str, hold: bool) {
        self.pause.hold_writes(reason, hold, self.clients);
    }

    fn wake_sync_waiters(&mut self) {
        for client in std::mem::take(self.sync_waiters) {
            self.blocking.retry(client);
        }
    }

    fn hurry_snapshot(&mut self) {
        self.replication.hurry_snapshot();
    }

    fn preamble(&self, clock: &Clock) -> Preamble {
        preamble(self.scripts, clock, self.system)
    }

    fn load_libraries(&mut self, sources: &[Vec<u8>], present: Libraries) -> Result<(), Cause> {
        let policy = match present {
            Libraries::Keep => Restore::Append,
            Libraries::ReplaceNamesakes => Restore::Replace,
            Libraries::ReplaceAll => Restore::Flush,
        };
        Ok(self.scripts.restore_libraries(sources, policy, Provenance::Saved)?)
    }

    fn add_place(&mut self, preamble: &mut Preamble, db: &mut Dataset) {
        self.replication.add_place(preamble, db);
    }

    fn resume_from_snapshot(&mut self, preamble: &Preamble, db: &mut Dataset) {
        self.replication.resume_from_snapshot(preamble, db, self.config);
    }

    fn note_cut(&mut self, db: &mut Dataset) -> Box<dyn FnOnce() + Send> {
        self.replication.restate_place(db, self.config);
        let archive = Archive::new(db, self.config, self.system.disk());
        Box::new(move || archive.preserve())
    }

    fn note_close(&mut self, db: &mut Dataset) {
        self.replication.close_notes(db);
    }

    fn is_note(line: &[u8]) -> bool {
        Note::is_one(line)
    }

    fn last_place(system: &System, files: &[PathBuf], whole: Option<u64>) -> LastPlace {
        ochre_replication::last_place(&*system.disk(), files, whole)
    }

    fn resume_from_log(&mut self, place: LastPlace, db: &mut Dataset) {
        self.replication.resume_from_notes(place, db, self.config);
    }
}
