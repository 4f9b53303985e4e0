//! What the executor runs at its start, on each tick and in each turn.

use std::time::Duration;

use ochre_system::Moment;

use crate::context::{Context, Host};
use crate::error::Error;
use crate::playback::Startup;
use crate::state::Phase;
use crate::{append, background, load, rewrite, save, switch};

/// Starts loading what is on disk. If that is an append-only file, the caller has to play it.
pub fn open<H: Host>(cx: &mut Context<'_, H>) -> Result<Option<Startup<H::Place>>, Error> {
    cx.state.saves.last_time = cx.clock.since_epoch().as_secs();
    if cx.config.appendonly {
        let folder = append::open_folder(cx)?;
        if !folder.files().is_empty() {
            return Startup::begin(cx, folder).map(Some);
        }
        append::start_writer(cx, folder)?;
    }
    load::begin(cx).map(|()| None)
}

/// Runs `hz` times a second.
pub fn tick(cx: &mut Context<'_, impl Host>) {
    if let Some(loading) = &mut cx.state.loading {
        loading.log_progress(cx.clock.now());
    }
    save::start_if_due(cx);
    rewrite::schedule_if_grown(cx);
}

/// Runs between turns, when every reply so far has left or waits for [`Host::release_replies`].
/// Returns when it next has work if nothing wakes it, or a fatal error.
pub fn run_slice(cx: &mut Context<'_, impl Host>) -> Result<Option<Moment>, Error> {
    load::poll(cx, Duration::ZERO)?;
    let has_more = background::advance(cx);
    if cx.state.aof.writer.is_some() || cx.state.aof.rewrites.scheduled {
        append::follow_writer(cx);
        rewrite::advance(cx);
        if cx.state.aof.phase == Phase::On {
            switch::follow_fault(cx);
        }
        append::hold_writes_if_needed(cx);
    }
    Ok(has_more.then(|| cx.clock.now()))
}

/// Runs at the end of every turn, before replies leave.
#[inline]
pub fn before_replies(cx: &mut Context<'_, impl Host>) {
    append::follow_writer(cx);
}
