//! A sentinel's clients: they wait for its state to reach the disk, and hear its events.

use ochre_commands::{Error, Origin, Result, Timeout, Topic};
use ochre_system::Moment;

use crate::server::Server;
use crate::server::context::Context;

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
    let outcome =
        if cx.server.sentinel_mode()?.has_failed_to_save() { Err(failure) } else { Ok(()) };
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
    if !cx.server.sentinel_mode()?.enlist(cx.client.id, now) {
        return Ok(false);
    }
    cx.client.awaits_disk = true;
    let give_up = |cx: &mut Context<'_>| cx.reply.error("UNBLOCKED the state is not on disk yet");
    cx.block(Timeout::NEVER, give_up).map(|()| true)
}

/// Returns when to run again, if the server is a sentinel.
#[inline]
pub(crate) fn run_slice(server: &mut Server) -> Option<Moment> {
    let Server { sentinel, blocking, pubsub, clients, clock, .. } = server;
    let mode = sentinel.as_mut()?;
    mode.take_released(clock.now()).for_each(|client| blocking.retry(client));
    Some(mode.run_slice(clock, |channel, message| {
        pubsub.publish(clients, Topic::Channel, channel.as_bytes(), message.as_bytes());
    }))
}
