//! Sentinel mode: drives the state machine, saves its state and publishes its events.

mod plan;
mod state_file;

use ochre_commands::{Error, Origin, Result, Timeout, Topic};
use ochre_sentinel::{Action, Event, Input, Sentinel, Setup, Severity, Time};
use ochre_system::{Clock, Moment};

pub(crate) use self::plan::{can_run, plan_of};
use self::state_file::StateFile;
use crate::context::Context;
use crate::server::Server;

/// Clients get their turn after this many inputs.
const INPUTS_PER_SLICE: usize = 256;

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
}

fn time_of(clock: &Clock) -> Time {
    Time(clock.uptime().as_millis() as u64)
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
        let (mut file, saved) = StateFile::open(&config.dir, port, &server.system)?;
        let seed = getrandom::u64().map_err(|error| format!("no source of randomness: {error}"))?;
        let password = config.requirepass.clone();
        let setup = Setup { configured, saved, port, password, seed };
        let mut machine = Sentinel::new(setup, time_of(&server.clock));
        file.save_now(&mut machine)?;
        tracing::info!(state = %file.path().display(), "Sentinel ID is {}", machine.id());
        Ok(Self { machine, io, file })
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
}

/// Runs `change`, and then `reply` once the state is on disk or has failed to get there. The client
/// is blocked in between, so its handler runs twice, and `change` only the first time.
pub(crate) fn change_then_reply(
    cx: &mut Context<'_>,
    change: impl FnOnce(&mut Context<'_>) -> Result,
    reply: impl FnOnce(&mut Context<'_>, Result) -> Result,
) -> Result {
    if cx.origin != Origin::Retry {
        change(cx)?;
        if block_until_saved(cx)? {
            return Ok(());
        }
    }
    let failure = Error::Message("Failed to save config file. Check server logs.");
    let outcome = if cx.server.sentinel_mode()?.file.has_failed() { Err(failure) } else { Ok(()) };
    reply(cx, outcome)
}

/// For a command that tells a primary or its epoch. Returns whether it has to run again, when
/// those are on disk.
pub(crate) fn block_until_primaries_are_saved(cx: &mut Context<'_>) -> Result<bool> {
    Ok(cx.server.sentinel()?.is_saving_a_primary() && block_until_saved(cx)?)
}

/// Returns whether the client had to be blocked.
fn block_until_saved(cx: &mut Context<'_>) -> Result<bool> {
    let now = cx.server.clock.now();
    let mode = cx.server.sentinel_mode()?;
    if !mode.file.enlist(cx.client.id, &mut mode.machine, now) {
        return Ok(false);
    }
    cx.client.awaits_disk = true;
    let give_up = |cx: &mut Context<'_>| cx.reply.error("UNBLOCKED the state is not on disk yet");
    cx.block(Timeout::NEVER, give_up).map(|()| true)
}

/// Returns when to run again, if the server is a sentinel.
#[inline]
pub(crate) fn run_slice(server: &mut Server) -> Option<Moment> {
    let mode = server.sentinel.as_mut()?;
    for client in mode.file.poll(&mut mode.machine, server.clock.now()) {
        server.blocking.retry(client);
    }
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
    mode.file.start_saving(&mut mode.machine, server.clock.now());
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
