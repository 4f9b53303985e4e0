//! Drives a cluster's state machine, and makes the server what it says.

mod keys;
mod lost;
mod obey;
mod route;

use std::time::Duration;

use ochre_cluster::{Action, Cluster, Data, LinkId, STRANGER_ALLOWANCE, Scope, SlotSet};
use ochre_commands::{Result, Topic};
use ochre_dataset::Dataset;
use ochre_system::Moment;

pub(crate) use self::lost::{finish_drop, is_lost, lost_keys, mirror_lost_slots};
pub(crate) use self::obey::mirror_slot;
use self::obey::obey;
use crate::client::Close;
use crate::parts::cluster::{ClusterError, ClusterIo, ClusterMode, time_of};
use crate::server::context::{Context, Turn};
use crate::server::{NOT_IN_A_CLUSTER, Server};

/// Clients get their turn after this many inputs.
const INPUTS_PER_SLICE: usize = 256;
/// For `cluster-link-sendbuf-limit 0`.
const DEFAULT_QUEUE_LIMIT: usize = 1 << 30;

/// Comes before the data is loaded, which depends on the role.
pub(crate) fn start(
    db: &mut Dataset,
    server: &mut Server,
    io: Box<dyn ClusterIo>,
) -> std::result::Result<(), ClusterError> {
    let mode = ClusterMode::start(&server.config, &server.system, &mut server.clock, io)?;
    server.cluster = Some(Box::new(mode));
    obey::take_role(db, server);
    Ok(())
}

/// Runs an operator's change. It is in force for the next command, and the client's replies wait
/// until it is on disk.
pub(crate) fn change<T>(
    cx: &mut Context<'_>,
    act: impl FnOnce(&mut Cluster) -> Result<T>,
) -> Result<T> {
    let mode = cx.server.cluster.as_deref_mut().ok_or(NOT_IN_A_CLUSTER)?;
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
    let standing = server.replication.standing(db);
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
