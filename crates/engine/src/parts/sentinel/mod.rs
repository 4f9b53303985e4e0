//! Sentinel mode: drives the state machine, saves its state and publishes its events.

mod plan;
mod state_file;

use ochre_config::Config;
use ochre_sentinel::{Action, Event, Input, Sentinel, Setup, Severity, Time};
use ochre_system::{ClientId, Clock, Moment, System};

use self::plan::BadPlan;
pub(crate) use self::plan::{can_run, plan_of};
use self::state_file::{StateFile, UnusableState};
use crate::parts::saver::Unsaved;

/// Clients get their turn after this many inputs.
const INPUTS_PER_SLICE: usize = 256;

/// The sockets, name lookups and child processes of a sentinel.
pub trait SentinelIo: Send {
    fn perform(&mut self, action: Action);

    /// The next outcome. Its arrival wakes the executor.
    fn next_input(&mut self) -> Option<Input>;
}

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub enum SentinelError {
    Plan(#[from] BadPlan),
    File(#[from] UnusableState),
    Unsaved(#[from] Unsaved),
}

pub(crate) struct SentinelMode {
    machine: Sentinel,
    io: Box<dyn SentinelIo>,
    file: StateFile,
}

fn time_of(clock: &Clock) -> Time {
    Time(clock.uptime().as_millis() as u64)
}

impl SentinelMode {
    pub(crate) fn start(
        config: &Config,
        system: &System,
        clock: &Clock,
        io: Box<dyn SentinelIo>,
    ) -> Result<Self, SentinelError> {
        let uses_tls = config.port == 0 || config.tls_replication && config.tls_port != 0;
        let port = if uses_tls { config.tls_port } else { config.port };
        let configured = plan_of(config, &*system.disk())?;
        let (mut file, saved) = StateFile::open(&config.dir, port, system)?;
        let seed = system.random_u64();
        let password = config.requirepass.clone();
        let setup = Setup { configured, saved, port, password, seed };
        let mut machine = Sentinel::new(setup, time_of(clock));
        file.save_now(&mut machine)?;
        tracing::info!(state = %file.path().display(), "Sentinel ID is {}", machine.id());
        Ok(Self { machine, io, file })
    }

    /// The state machine, for a command.
    pub(crate) fn machine(&mut self, clock: &Clock) -> &mut Sentinel {
        self.machine.set_time(time_of(clock));
        &mut self.machine
    }

    pub(crate) fn has_failed_to_save(&self) -> bool {
        self.file.has_failed()
    }

    /// Returns whether `client` has to wait for the present state to be written.
    pub(crate) fn enlist(&mut self, client: ClientId, now: Moment) -> bool {
        self.file.enlist(client, &mut self.machine, now)
    }

    /// The clients whose wait for the disk is over.
    pub(crate) fn take_released(&mut self, now: Moment) -> impl Iterator<Item = ClientId> {
        self.file.poll(&mut self.machine, now).into_iter()
    }

    /// Gives `publish` each event's channel and message. Returns when to run again.
    pub(crate) fn run_slice(
        &mut self,
        clock: &mut Clock,
        mut publish: impl FnMut(&str, &str),
    ) -> Moment {
        let wake = self.advance(clock);
        for action in self.machine.take_actions() {
            match action {
                Action::Announce(event) => {
                    log(&event);
                    publish(event.name, &event.text);
                }
                action => self.io.perform(action),
            }
        }
        self.file.start_saving(&mut self.machine, clock.now());
        wake
    }

    /// Returns when to run again.
    fn advance(&mut self, clock: &mut Clock) -> Moment {
        let now = clock.tick();
        let time = time_of(clock);
        self.machine.set_time(time);
        let inputs = std::iter::from_fn(|| self.io.next_input()).take(INPUTS_PER_SLICE);
        let taken = inputs.map(|input| self.machine.handle(input)).count();
        let wake = self.machine.advance();
        if taken == INPUTS_PER_SLICE { now } else { now + (wake - time) }
    }
}

impl Drop for SentinelMode {
    fn drop(&mut self) {
        if let Err(error) = self.file.save_now(&mut self.machine) {
            tracing::error!("{error}");
        }
    }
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
