//! Starting a snapshot.

use std::io;

use crate::context::{Context, Host};
use crate::options::key_delay;
use crate::snapshot::{Feed, Job};
use crate::state::{Purpose, Snapshot};

/// Writers wait while the values that they have displaced, and that are not yet written, exceed
/// this share of the memory in use at the cut, or the minimum if that is more.
const BACKLOG_DIVISOR: usize = 8;
const MIN_BACKLOG_LIMIT: usize = 32 << 20;

/// What has become of a request for a save or a rewrite.
pub enum Started {
    Now,
    Later,
}

/// Makes the cut now, and runs `write` in a job. No other snapshot may be running.
pub(crate) fn start(
    cx: &mut Context<'_, impl Host>,
    purpose: Purpose,
    write: impl FnOnce(&mut Feed) -> io::Result<()> + Send + 'static,
) -> io::Result<()> {
    let delay = key_delay(cx.config.rdb_key_save_delay);
    cx.state.snapshots_started += 1;
    let id = cx.state.snapshots_started;
    let span = tracing::error_span!(parent: None, "snapshot", id, purpose = purpose.name());
    let job = span.in_scope(|| {
        Job::start(cx.db.keyspace_for_persistence(), cx.system, move |feed| {
            feed.set_key_delay(delay);
            write(feed)
        })
    })?;
    tracing::info!(parent: &span, keys = job.keys().1, "{}", purpose.opening());
    let backlog_limit = (cx.system.memory_used() / BACKLOG_DIVISOR).max(MIN_BACKLOG_LIMIT);
    let started = cx.clock.now();
    cx.state.snapshot = Some(Snapshot { job, purpose, started, backlog_limit, span });
    cx.system.wake_executor();
    Ok(())
}

/// Starts a snapshot for another server. [`crate::Persistence::can_snapshot`] must allow it.
pub fn for_sync(
    cx: &mut Context<'_, impl Host>,
    write: impl FnOnce(&mut Feed) -> io::Result<()> + Send + 'static,
) -> io::Result<()> {
    start(cx, Purpose::FullSync, move |feed| {
        write(feed).inspect_err(|error| tracing::warn!("A full sync has failed: {error}"))
    })
}
