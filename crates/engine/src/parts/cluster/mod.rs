//! Cluster mode: the state machine, with its links and its file.

mod endpoint;
mod nodes_file;
mod obeyed;
mod settings;

pub(crate) use ochre_cluster::Placement;
use ochre_cluster::{Action, Cluster, Input, LinkId, STRANGER_ALLOWANCE, Scope, Setup, Time};
use ochre_commands::{Error, Result, Topic};
use ochre_config::{Config, Endpoint};
use ochre_protocol::Slot;
use ochre_system::{Clock, Moment, System};

pub(crate) use self::endpoint::{client_ip, preferred_host};
use self::nodes_file::{NodesFile, UnusableFile};
use self::obeyed::Obeyed;
pub(crate) use self::obeyed::endpoint_of;
pub(crate) use self::settings::check;
use self::settings::settings_of;
pub use self::settings::{BadClusterSettings, bus_port};
use crate::parts::saver::Unsaved;

/// A member's message may be this long, or as long as `client-query-buffer-limit` if that is more.
const LONGEST_MESSAGE: usize = 1 << 30;

/// What the sockets and name lookups of the cluster bus have to say.
pub enum BusEvent {
    Input(Input),
    /// A link has used up its allowance, and reads no further until it gets another or is closed.
    /// Its next message claims to have this size.
    WantsAllowance(LinkId, usize),
}

/// The sockets and name lookups of the cluster bus.
pub trait ClusterIo: Send {
    fn perform(&mut self, action: Action);

    /// Its arrival wakes the executor.
    fn next_event(&mut self) -> Option<BusEvent>;

    /// Lets a link read the message that it has asked about, and [`STRANGER_ALLOWANCE`] bytes more.
    fn allow(&mut self, link: LinkId);

    /// The bytes that wait to be written to a link.
    fn queued(&self, link: LinkId) -> usize;
}

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub enum ClusterError {
    Settings(#[from] BadClusterSettings),
    File(#[from] UnusableFile),
    Unsaved(#[from] Unsaved),
}

pub(crate) struct ClusterMode {
    pub(crate) machine: Cluster,
    pub(crate) io: Box<dyn ClusterIo>,
    pub(crate) file: NodesFile,
    pub(crate) obeyed: Obeyed,
    /// When the state machine next has work, if nothing arrives.
    pub(crate) wake: Moment,
    /// Links that were closed for `cluster-link-sendbuf-limit`.
    pub(crate) overflows: u64,
}

pub(crate) fn time_of(moment: Moment) -> Time {
    Time((moment - Moment::default()).as_millis() as u64)
}

fn unix_millis(clock: &Clock) -> u64 {
    clock.since_epoch().as_millis() as u64
}

impl ClusterMode {
    pub(crate) fn start(
        config: &Config,
        system: &System,
        clock: &mut Clock,
        io: Box<dyn ClusterIo>,
    ) -> std::result::Result<Self, ClusterError> {
        check(config)?;
        let (settings, now) = (settings_of(config)?, clock.tick());
        let (mut file, saved) = NodesFile::open(config, system)?;
        let setup = Setup { settings, saved, seed: system.random_u64() };
        let mut machine = Cluster::new(setup, time_of(now), unix_millis(clock));
        file.save_now(&mut machine)?;
        tracing::info!("Cluster node ID is {}", machine.topology().me().id);
        Ok(Self { machine, io, file, obeyed: Obeyed::default(), wake: now, overflows: 0 })
    }

    /// Whether a replica whose link to `primary` has been down `since` then may dial it.
    pub(crate) fn may_sync(
        &self,
        primary: Option<&Endpoint>,
        since: Moment,
        config: &Config,
    ) -> bool {
        self.machine.has_primary_answered_since(time_of(since))
            && self.machine.primary().and_then(|it| endpoint_of(it, config)).as_ref() == primary
    }

    #[inline]
    pub(crate) fn placement(&self, slot: Slot) -> Placement {
        self.machine.placement(slot)
    }

    #[inline]
    pub(crate) fn is_down(&self) -> bool {
        self.machine.is_down()
    }

    pub(crate) fn is_replica(&self) -> bool {
        !self.machine.topology().me().is_primary()
    }

    pub(crate) fn machine(&self) -> &Cluster {
        &self.machine
    }

    /// The state machine, for a change.
    pub(crate) fn rouse(&mut self, clock: &Clock) -> &mut Cluster {
        self.wake = clock.now();
        self.machine.set_time(time_of(clock.now()), unix_millis(clock));
        &mut self.machine
    }

    pub(crate) fn take_in(&mut self, event: BusEvent, config: &Config) {
        let longest = LONGEST_MESSAGE.max(config.client_query_buffer_limit) + STRANGER_ALLOWANCE;
        match event {
            BusEvent::Input(input) => self.machine.handle(input),
            BusEvent::WantsAllowance(link, size) if !self.machine.is_members_link(link) => {
                tracing::warn!(size, "Closing a bus link on which a stranger sends too much");
                self.close(link);
            }
            BusEvent::WantsAllowance(link, size) if size > longest => {
                tracing::warn!(
                    size,
                    "Closing a bus link whose next message is too long; client-query-buffer-limit \
                     must be as high here as on the other nodes"
                );
                self.close(link);
            }
            BusEvent::WantsAllowance(link, _) => self.io.allow(link),
        }
    }

    pub(crate) fn close(&mut self, link: LinkId) {
        self.io.perform(Action::Close(link));
        self.machine.handle(Input::Closed(link));
    }

    /// Runs before any command of a turn, so that a primary which has been frozen takes no write.
    #[inline]
    pub(crate) fn check_for_stall(&mut self, clock: &Clock) {
        if clock.now() > self.wake {
            self.rouse(clock);
        }
    }

    /// Settings that give the bus no port have been refused by the host.
    pub(crate) fn reconfigure(&mut self, config: &Config, clock: &Clock) {
        if let Ok(settings) = settings_of(config) {
            self.rouse(clock).configure(settings);
        }
    }

    /// Passes a client's message on to the other nodes.
    pub(crate) fn publish(&mut self, topic: Topic, channel: &[u8], message: &[u8]) {
        let scope = if topic == Topic::Shard { Scope::Shard } else { Scope::Cluster };
        self.machine.publish(scope, channel, message);
        self.wake = Moment::default();
    }

    pub(crate) fn queued(&self, link: LinkId) -> usize {
        self.io.queued(link)
    }

    /// The bytes that wait to be written to all links.
    pub(crate) fn buffered(&self) -> usize {
        self.machine.links().map(|link| self.io.queued(link.link)).sum()
    }

    pub(crate) fn overflows(&self) -> u64 {
        self.overflows
    }

    pub(crate) fn reset_stats(&mut self) {
        self.machine.reset_traffic();
        self.overflows = 0;
    }

    /// Refuses changes while they cannot be kept.
    pub(crate) fn check_saving(&self) -> Result {
        self.file.failure().map_or(Ok(()), |error| Err(save_failure(error)))
    }

    /// Waits for the disk.
    pub(crate) fn save_now(&mut self) -> Result {
        self.machine.touch();
        self.wake = Moment::default();
        self.file.save_now(&mut self.machine).map_err(|error| save_failure(&error.0))
    }
}

impl Drop for ClusterMode {
    fn drop(&mut self) {
        _ = self.file.save_now(&mut self.machine);
    }
}

fn save_failure(error: &str) -> Error {
    Error::message(format!("error saving the cluster node config: {error}"))
}
