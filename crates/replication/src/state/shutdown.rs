//! A shutdown that waits for replicas to catch up, while writes are held.

use std::time::Duration;

use ochre_config::ShutdownFlags;
use ochre_dataset::Dataset;
use ochre_system::{ClientId, Moment};

use super::Replication;
use super::host::{Host, Node};

const HOLD: &str = "shutdown";

pub(crate) struct ShutdownWait {
    flags: ShutdownFlags,
    deadline: Moment,
    /// Blocked in SHUTDOWN, to be told if it does not happen.
    clients: Vec<ClientId>,
}

pub enum ShutdownStep {
    WaitUntil(Moment),
    /// If that fails, [`abort_shutdown`] must follow.
    GoAhead(ShutdownFlags),
}

impl Replication {
    fn lagging(&mut self, db: &mut Dataset) -> usize {
        let offset = self.catch_up(db);
        self.replicas.iter().filter(|it| it.acknowledges() && !it.has_applied(offset)).count()
    }

    /// `None` unless a shutdown is waiting.
    #[inline]
    pub fn shutdown_step(&mut self, db: &mut Dataset, now: Moment) -> Option<ShutdownStep> {
        let &ShutdownWait { flags, deadline, .. } = self.shutdown.as_ref()?;
        match self.lagging(db) {
            0 => tracing::info!("All replicas have caught up"),
            _ if now < deadline => return Some(ShutdownStep::WaitUntil(deadline)),
            count => tracing::warn!("Shutting down although {count} replicas have not caught up"),
        }
        Some(ShutdownStep::GoAhead(flags))
    }
}

/// Returns whether the shutdown has to wait, for [`Replication::shutdown_step`] to say so.
pub fn delay_shutdown(
    flags: ShutdownFlags,
    client: Option<ClientId>,
    host: &mut impl Host,
) -> bool {
    let Node { state, db, config, now, .. } = host.node();
    let patience = Duration::from_secs(config.shutdown_timeout);
    if flags.contains(ShutdownFlags::NOW) || patience.is_zero() || state.lagging(db) == 0 {
        return false;
    }
    tracing::info!("Waiting for replicas before shutting down");
    state.request_acks(db);
    let fresh = ShutdownWait { flags, deadline: now + patience, clients: Vec::new() };
    let wait = state.shutdown.get_or_insert(fresh);
    wait.flags = flags;
    wait.clients.extend(client);
    host.hold_writes(HOLD, true);
    true
}

/// Returns the clients to tell, if a shutdown was waiting.
pub fn abort_shutdown(host: &mut impl Host) -> Option<Vec<ClientId>> {
    let wait = host.node().state.shutdown.take()?;
    host.hold_writes(HOLD, false);
    Some(wait.clients)
}
