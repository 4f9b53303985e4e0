//! Cluster mode: drives the state machine, saves its state, and makes the server what it says.

mod endpoint;
mod keys;
mod lost;
mod nodes_file;
mod obey;
mod route;
mod settings;
mod target;

use std::time::Duration;

pub(crate) use ochre_cluster::Placement;
use ochre_cluster::{
    Action, Cluster, Data, Input, LinkId, STRANGER_ALLOWANCE, Scope, Setup, SlotSet, Time,
};
use ochre_commands::{Error, Result, Topic};
use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_protocol::Slot;
use ochre_system::{Clock, Moment};

pub(crate) use self::endpoint::{client_ip, preferred_host};
pub(crate) use self::lost::{finish_drop, is_lost, lost_keys, mirror_lost_slots, waits_for_drop};
use self::nodes_file::NodesFile;
use self::obey::{Obeyed, obey};
pub(crate) use self::obey::{may_sync, mirror_slot};
pub(crate) use self::route::Routing;
pub use self::settings::bus_port;
use self::settings::settings_of;
pub(crate) use self::target::Target;
use crate::client::Close;
use crate::context::{Context, Turn};
use crate::server::Server;

/// Clients get their turn after this many inputs.
const INPUTS_PER_SLICE: usize = 256;
/// For `cluster-link-sendbuf-limit 0`.
const DEFAULT_QUEUE_LIMIT: usize = 1 << 30;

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

pub(crate) struct ClusterMode {
    machine: Cluster,
    io: Box<dyn ClusterIo>,
    file: NodesFile,
    obeyed: Obeyed,
    /// When the state machine next has work, if nothing arrives.
    wake: Moment,
    /// Links that were closed for `cluster-link-sendbuf-limit`.
    overflows: u64,
}

fn time_of(moment: Moment) -> Time {
    Time((moment - Moment::default()).as_millis() as u64)
}

fn unix_millis(clock: &Clock) -> u64 {
    clock.since_epoch().as_millis() as u64
}

/// Checks the settings with which a server starts. The error is for the operator.
pub(crate) fn check(config: &Config) -> std::result::Result<(), String> {
    match () {
        () if !config.cluster_enabled => Ok(()),
        () if config.sentinel_mode => Err("a sentinel cannot be a node of a cluster".into()),
        () if config.replicaof.is_some() => {
            Err("replicaof directive not allowed in cluster mode".into())
        }
        () if config.cluster_config_file.is_empty() => {
            Err("cluster-config-file can't be empty".into())
        }
        () => settings_of(config).map(drop),
    }
}

/// Comes before the data is loaded, which depends on the role. The error is for the operator.
pub(crate) fn start(
    db: &mut Dataset,
    server: &mut Server,
    io: Box<dyn ClusterIo>,
) -> std::result::Result<(), String> {
    let (config, now) = (&server.config, server.clock.tick());
    check(config)?;
    let settings = settings_of(config)?;
    let (mut file, saved) = NodesFile::open(config, &server.system)?;
    let seed = getrandom::u64().map_err(|error| format!("no source of randomness: {error}"))?;
    let mut machine =
        Cluster::new(Setup { settings, saved, seed }, time_of(now), unix_millis(&server.clock));
    file.save_now(&mut machine)?;
    tracing::info!("Cluster node ID is {}", machine.topology().me().id);
    let mode =
        ClusterMode { machine, io, file, obeyed: Obeyed::default(), wake: now, overflows: 0 };
    server.cluster = Some(Box::new(mode));
    obey::take_role(db, server);
    Ok(())
}

impl ClusterMode {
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
    fn rouse(&mut self, clock: &Clock) -> &mut Cluster {
        self.wake = clock.now();
        self.machine.set_time(time_of(clock.now()), unix_millis(clock));
        &mut self.machine
    }

    fn take_in(&mut self, event: BusEvent, config: &Config) {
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

    fn close(&mut self, link: LinkId) {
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
        self.file.save_now(&mut self.machine).map_err(|error| save_failure(&error))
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

const DISABLED: Error = Error::Message("This instance has cluster support disabled");

impl Server {
    pub(crate) fn cluster(&self) -> Result<&ClusterMode> {
        self.cluster.as_deref().ok_or(DISABLED)
    }

    pub(crate) fn cluster_mut(&mut self) -> Result<&mut ClusterMode> {
        self.cluster.as_deref_mut().ok_or(DISABLED)
    }
}

/// Runs an operator's change. It is in force for the next command, and the client's replies wait
/// until it is on disk.
pub(crate) fn change<T>(
    cx: &mut Context<'_>,
    act: impl FnOnce(&mut Cluster) -> Result<T>,
) -> Result<T> {
    let mode = cx.server.cluster.as_deref_mut().ok_or(DISABLED)?;
    mode.check_saving()?;
    let outcome = act(mode.rouse(&cx.server.clock))?;
    cx.client.awaited_save = mode.machine.revision();
    obey(&mut cx.turn());
    Ok(outcome)
}

/// Runs after every turn, so it is cheap when nothing has happened. Returns when to run again.
#[inline]
pub(crate) fn run_slice(turn: &mut Turn<'_>) -> Option<Moment> {
    turn.server.cluster.as_ref()?;
    if converse(turn.db, turn.server) || turn.server.cluster.as_ref()?.obeyed.is_behind {
        obey(turn);
    }
    if lost::run_slice(turn) {
        return Some(turn.server.clock.now());
    }
    Some(turn.server.cluster.as_ref()?.wake)
}

/// Answers the other nodes from inside a long script. What that means for the data has to wait.
pub(crate) fn keep_alive(db: &mut Dataset, server: &mut Server) {
    if converse(db, server)
        && let Some(mode) = &mut server.cluster
    {
        mode.obeyed.is_behind = true;
    }
}

/// Runs the state machine, if it has anything to do, and returns whether it did.
fn converse(db: &mut Dataset, server: &mut Server) -> bool {
    let (Some(mode), now) = (server.cluster.as_deref_mut(), server.clock.now()) else {
        return false;
    };
    let (mut first, has_written) = (mode.io.next_event(), mode.file.poll(&mut mode.machine, now));
    // A link that works only between two ticks still makes a replica fit for election.
    let is_stale = server.replication.is_stale();
    let has_relinked = std::mem::replace(&mut mode.obeyed.is_stale, is_stale) != is_stale;
    if has_relinked && !is_stale {
        // It may not be the same primary any more. One that is still dropping keys says so again.
        mode.machine.mirror_lost_slots(SlotSet::default());
    }
    if first.is_none()
        && !has_written
        && !has_relinked
        && now < mode.wake
        && !mode.machine.is_handing_over()
    {
        return false;
    }
    let standing = crate::replication::standing(db, server);
    let Some(mode) = server.cluster.as_deref_mut() else { return false };
    let data = Data {
        offset: standing.offset.map(|offset| offset.0),
        synced_at: standing
            .heard_at
            .filter(|_| mode.obeyed.follows_primary(&mode.machine))
            .map(time_of),
        has_keys: !db.is_empty(),
        is_loading: server.persistence.is_loading(),
        is_halted: server.replication.halt().is_some(),
        is_paused: mode.obeyed.is_paused,
    };
    mode.rouse(&server.clock).set_data(data);
    let mut taken = 0;
    while taken < INPUTS_PER_SLICE
        && let Some(event) = first.take().or_else(|| mode.io.next_event())
    {
        mode.take_in(event, &server.config);
        taken += 1;
    }
    let idle = mode.machine.advance() - time_of(now);
    mode.wake = now + if taken == INPUTS_PER_SLICE { Duration::ZERO } else { idle };
    mode.file.start_saving(&mode.machine, now);
    release_replies(server);
    perform_actions(server);
    true
}

/// A change that cannot be saved stays in force, so neither OK nor an error would be true of it.
fn release_replies(server: &mut Server) {
    let Some(mode) = &server.cluster else { return };
    let saved = mode.machine.saved_revision();
    server.clients.gate.set_saved(saved);
    if mode.file.failure().is_some() {
        let waiting = server.clients.others().filter(|client| client.awaited_save > saved);
        for id in waiting.map(|client| client.id).collect::<Vec<_>>() {
            server.clients.close(id, Close::Now);
        }
    }
}

fn perform_actions(server: &mut Server) {
    let Some(mode) = &mut server.cluster else { return };
    let limit = match server.config.cluster_link_sendbuf_limit {
        0 => DEFAULT_QUEUE_LIMIT,
        limit => limit,
    };
    for action in mode.machine.take_actions() {
        match action {
            Action::Deliver(it) => {
                let topic = if it.scope == Scope::Shard { Topic::Shard } else { Topic::Channel };
                server.pubsub.publish(&mut server.clients, topic, &it.channel, &it.message);
            }
            Action::Send(link, _) if mode.io.queued(link) > limit => {
                tracing::warn!("Closing a bus link that is over cluster-link-sendbuf-limit");
                mode.overflows += 1;
                mode.close(link);
            }
            Action::Send(link @ LinkId::Inbound(_), _)
                if mode.io.queued(link) > STRANGER_ALLOWANCE
                    && !mode.machine.is_members_link(link) =>
            {
                tracing::warn!("Closing a bus link on which a stranger does not read its answers");
                mode.close(link);
            }
            action => mode.io.perform(action),
        }
    }
}
