//! The engine as the executor task drives it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ochre_commands::CommandTable;
use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_system::Clock;

use crate::commands::{command_table, registered};
use crate::dispatch::Schedule;
use crate::event::Event;
use crate::fatal::Fatal;
use crate::host::{Host, Stage};
use crate::parts::cluster::{ClusterError, ClusterIo};
use crate::parts::sentinel::{SentinelError, SentinelIo, SentinelMode};
use crate::server::context::Turn;
use crate::server::handlers::Handlers;
use crate::server::{Mode, Server};

pub struct Engine {
    db: Dataset,
    server: Server,
    schedule: Schedule,
    is_starting: bool,
}

impl Engine {
    pub fn new(
        mut config: Config,
        config_file: Option<PathBuf>,
        commands: Arc<CommandTable>,
        host: Box<dyn Host>,
        clock: Clock,
    ) -> Result<Self, Fatal> {
        let db = Dataset::new(&config, host.system(), clock.unix_millis());
        config.databases = db.keyspace().databases().len();
        let handlers = Handlers::new(&commands, registered(&config));
        let server = Server::new(config, config_file, commands, handlers, host, clock)?;
        Ok(Self { db, server, schedule: Schedule::default(), is_starting: true })
    }

    /// Starts loading what is on disk. Until that is done, clients get LOADING.
    pub fn open_files(&mut self) -> Result<(), Fatal> {
        self.server.host.note_stage(Stage::Loading);
        crate::wiring::replication::open(&mut self.db, &mut self.server)?;
        let turn = &mut Turn { db: &mut self.db, server: &mut self.server };
        Ok(self.schedule.begin_loading(turn)?)
    }

    /// Makes the server a sentinel, in place of [`Self::open_files`].
    pub fn start_sentinel(&mut self, io: Box<dyn SentinelIo>) -> Result<(), Fatal> {
        let Server { sentinel, config, system, clock, .. } = &mut self.server;
        *sentinel = Some(Box::new(SentinelMode::start(config, system, clock, io)?));
        Ok(())
    }

    /// Makes the server a node of a cluster, before [`Self::open_files`].
    pub fn start_cluster(&mut self, io: Box<dyn ClusterIo>) -> Result<(), Fatal> {
        Ok(crate::wiring::cluster::start(&mut self.db, &mut self.server, io)?)
    }

    /// Checks the settings that only the engine understands.
    pub fn check(config: &Config, disk: &dyn ochre_disk::Disk) -> Result<(), Fatal> {
        crate::parts::sentinel::plan_of(config, disk).map_err(SentinelError::from)?;
        crate::parts::cluster::check(config).map_err(ClusterError::from)?;
        let table = command_table(config)?;
        ochre_acl::Acl::new(config, &table, disk)?;
        Ok(())
    }

    /// Counts, for the metrics, the events that wait outside the engine before a turn.
    pub fn note_queue(&mut self, waiting: usize) {
        self.server.stats.executor.note_queue(waiting + self.server.events.len());
    }

    /// Takes the events, handles as many as fit in a turn, and sends the replies. While some are
    /// left, [`Self::run_due`] allows no wait.
    pub fn handle(&mut self, events: &mut Vec<Event>) {
        Turn { db: &mut self.db, server: &mut self.server }.handle(events);
    }

    /// Does a short slice of the timed and background work that is due. Returns how long it may be
    /// until the next call if no event comes, or an error that the server cannot go on after.
    pub fn run_due(&mut self) -> Result<Duration, Fatal> {
        let turn = &mut Turn { db: &mut self.db, server: &mut self.server };
        let idle = self.schedule.run_due(turn)?;
        if let Some(command) = self.server.replication.fatal_write() {
            return Err(Fatal::Unapplied(command.to_string()));
        }
        if self.is_starting && !self.server.persistence.is_loading() && !self.is_stopped() {
            self.is_starting = false;
            self.server.host.note_stage(Stage::Ready);
        }
        Ok(idle)
    }

    /// Since the start, or the last CONFIG RESETSTAT.
    pub fn commands_run(&self) -> u64 {
        self.server.stats.counters.commands
    }

    /// Whether the server has shut down. It handles no more events then.
    pub fn is_stopped(&self) -> bool {
        self.server.mode == Mode::Stopped
    }

    /// Closes the listeners, and leaves the data for the end of the process to free: dropping
    /// millions of keys one by one would only delay that.
    pub fn exit(self) {
        std::mem::forget(self.db);
    }

    /// Returns what has been logged since the last call, and keeps the log on from the first.
    pub fn tap_log(&mut self) -> Vec<u8> {
        self.db.log.take_tapped()
    }
}
