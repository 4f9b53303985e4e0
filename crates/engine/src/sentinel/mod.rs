//! Sentinel mode: drives the state machine, saves its state and publishes its events.

mod state_file;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use ochre_config::Config;
use ochre_sentinel::{Action, Event, Input, Plan, Sentinel, Setup, Severity, Time};

use self::state_file::StateFile;
use crate::clock::{Clock, Moment};
use crate::error::{Error, Result};
use crate::pubsub::Topic;
use crate::server::Server;

/// Clients get their turn after this many inputs.
const INPUTS_PER_SLICE: usize = 256;
const SAVE_RETRY: Duration = Duration::from_secs(1);

/// The sockets, name lookups and child processes of a sentinel.
pub trait SentinelIo: Send {
    fn perform(&mut self, action: Action);

    /// The next outcome. Its arrival wakes the executor.
    fn next_input(&mut self) -> Option<Input>;
}

pub(crate) struct SentinelMode {
    machine: Sentinel,
    io: Box<dyn SentinelIo>,
    file: StateFile,
    retry_save_at: Moment,
}

fn time_of(clock: &Clock) -> Time {
    Time(clock.uptime().as_millis() as u64)
}

pub(crate) fn can_run(path: &[u8]) -> bool {
    let file = std::fs::metadata(OsStr::from_bytes(path));
    file.is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

/// What the configuration asks of the sentinel. The error is for the operator.
pub(crate) fn plan_of(config: &Config) -> std::result::Result<Plan, String> {
    let given = config.sentinel.iter().map(|directive| &directive.words[..]);
    let logins = given.clone().flat_map(|words| default_login(words, config)).collect::<Vec<_>>();
    let directives = logins.iter().map(|words| &words[..]).chain(given);
    let plan = Plan::parse(directives).map_err(|error| error.to_string())?;
    if let Some(path) = plan.scripts().find(|path| !can_run(path)) {
        return Err(format!("the script {} is missing or not executable", path.escape_ascii()));
    }
    Ok(plan)
}

/// For a `monitor` directive, those that give its group `masteruser` and `masterauth`. Unlike a
/// directive, those settings can come from the environment with no quoting.
fn default_login(directive: &[Vec<u8>], config: &Config) -> Vec<[Vec<u8>; 3]> {
    let [name, group, ..] = directive else { return Vec::new() };
    [("auth-user", &config.masteruser), ("auth-pass", &config.masterauth)]
        .into_iter()
        .filter(|(_, value)| name.eq_ignore_ascii_case(b"monitor") && !value.is_empty())
        .map(|(setting, value)| [setting.into(), group.clone(), value.clone()])
        .collect()
}

impl SentinelMode {
    /// The error is for the operator.
    pub(crate) fn start(
        server: &Server,
        io: Box<dyn SentinelIo>,
    ) -> std::result::Result<Self, String> {
        let config = &server.config;
        let uses_tls = config.port == 0 || config.tls_replication && config.tls_port != 0;
        let port = if uses_tls { config.tls_port } else { config.port };
        let configured = plan_of(config)?;
        let file = StateFile::lock(&config.dir, port)?;
        let seed = getrandom::u64().map_err(|error| format!("no source of randomness: {error}"))?;
        let password = config.requirepass.clone();
        let setup = Setup { configured, saved: file.read()?, port, password, seed };
        let machine = Sentinel::new(setup, time_of(&server.clock));
        let mut mode = Self { machine, io, file, retry_save_at: Moment::default() };
        mode.save()?;
        tracing::info!(state = %mode.file.path().display(), "Sentinel ID is {}", mode.machine.id());
        Ok(mode)
    }

    /// Waits for the disk, which the executor of a data node never does. A sentinel's state is a
    /// few lines that rarely change, and its next message must wait for them in any case.
    fn save(&mut self) -> std::result::Result<(), String> {
        if let Some(text) = self.machine.unsaved_state() {
            self.file.write(&text)?;
            self.machine.saved();
        }
        Ok(())
    }

    /// Returns when to run again.
    fn advance(&mut self, clock: &mut Clock) -> Moment {
        let now = clock.tick();
        let time = time_of(clock);
        self.machine.set_time(time);
        let inputs = std::iter::from_fn(|| self.io.next_input()).take(INPUTS_PER_SLICE);
        let taken = inputs.map(|input| self.machine.handle(input)).count();
        let wake = self.machine.advance();
        if now >= self.retry_save_at && !self.machine.is_saved() {
            match self.save() {
                Ok(()) => return now,
                Err(error) => {
                    tracing::error!("{error}; this sentinel cannot vote until that works");
                    self.retry_save_at = now + SAVE_RETRY;
                }
            }
        }
        if taken == INPUTS_PER_SLICE { now } else { now + (wake - time) }
    }
}

impl Server {
    fn sentinel_mode(&mut self) -> Result<&mut SentinelMode> {
        self.sentinel.as_deref_mut().ok_or(Error::Message("This instance is not a Sentinel"))
    }

    /// The state machine, for a command.
    pub(crate) fn sentinel(&mut self) -> Result<&mut Sentinel> {
        let time = time_of(&self.clock);
        let machine = &mut self.sentinel_mode()?.machine;
        machine.set_time(time);
        Ok(machine)
    }

    /// Puts what a command has changed on disk, before its reply.
    pub(crate) fn save_sentinel(&mut self) -> Result {
        self.sentinel_mode()?.save().map_err(|error| {
            tracing::error!("{error}");
            Error::Message("Failed to save config file. Check server logs.")
        })
    }
}

/// Returns when to run again, if the server is a sentinel.
#[inline]
pub(crate) fn run_slice(server: &mut Server) -> Option<Moment> {
    let mode = server.sentinel.as_mut()?;
    let wake = mode.advance(&mut server.clock);
    for action in mode.machine.take_actions() {
        let Action::Announce(event) = action else {
            mode.io.perform(action);
            continue;
        };
        log(&event);
        let (channel, message) = (event.name.as_bytes(), event.text.as_bytes());
        server.pubsub.publish(&mut server.clients, Topic::Channel, channel, message);
    }
    Some(wake)
}

/// The message is Redis's line, which tools look for.
fn log(Event { name, text, severity, group, election }: &Event) {
    let span = match (group, election) {
        (Some(group), Some(epoch)) => tracing::error_span!("election", %group, epoch = epoch.get()),
        (Some(group), None) => tracing::error_span!("group", %group),
        (None, _) => tracing::Span::none(),
    };
    let _inside = span.enter();
    match severity {
        Severity::Verbose => tracing::debug!("{name} {text}"),
        Severity::Notice => tracing::info!("{name} {text}"),
        Severity::Warning => tracing::warn!("{name} {text}"),
    }
}
