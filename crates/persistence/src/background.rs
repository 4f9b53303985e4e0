//! Runs the snapshot in slices between commands, and passes its outcome to whoever asked for it.

use std::time::Duration;

use crate::context::{Context, Host};
use crate::snapshot::Step;
use crate::state::Purpose;
use crate::{append, rewrite, save};

/// Does a slice of the running snapshot. Returns whether there is more to do at once.
pub(crate) fn advance(cx: &mut Context<'_, impl Host>) -> bool {
    let Some(snapshot) = &mut cx.state.snapshot else { return false };
    let mut flushed = Vec::new();
    let free = |table, aside| flushed.push((table, aside));
    let step = snapshot.job.step(cx.db.keyspace_for_persistence(), cx.clock.unix_millis(), free);
    flushed.into_iter().for_each(|(table, aside)| cx.db.reclaimer.free_weighed_table(table, aside));
    cx.host.hold_writes("snapshot backlog", snapshot.job.backlog() > snapshot.backlog_limit);
    let outcome = match step {
        Step::Ready => return true,
        Step::Waiting => return false,
        Step::Done(outcome) => outcome,
    };
    let (took, _inside) = (cx.clock.now() - snapshot.started, snapshot.span.clone().entered());
    if outcome.is_ok() {
        let millis = took.as_millis() as u64;
        tracing::info!(keys = snapshot.job.keys().1, millis, "The snapshot is written");
    }
    match snapshot.purpose {
        Purpose::Save { changes } => save::ended(cx, changes, took, outcome),
        // Whoever asked for a sync learns the outcome through its sink.
        Purpose::CancelledSave | Purpose::FullSync => {}
        Purpose::Rewrite => rewrite::draft_ended(cx, outcome),
    }
    cx.state.snapshot = None;
    false
}

/// Runs the snapshot in progress, and a rewrite that is due, to their ends.
pub(crate) fn finish(cx: &mut Context<'_, impl Host>) {
    cx.host.hurry_snapshot();
    let failures = cx.state.aof.rewrites.failures;
    while cx.state.aof.rewrites.failures <= failures {
        append::follow_writer(cx);
        rewrite::advance(cx);
        if cx.state.snapshot.is_none() && !cx.state.aof.rewrites.is_running() {
            break;
        } else if !advance(cx) {
            cx.system.sleep(Duration::from_micros(200));
        }
    }
}
