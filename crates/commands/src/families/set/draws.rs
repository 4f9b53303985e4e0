//! Random picks that may repeat, where a count alone decides how long the reply is.

use ochre_protocol::Reply;

use crate::context::check_generated_reply;
use crate::error::Result;

const SHORTEST_BULK: usize = b"$0\r\n\r\n".len();

/// Writes `count` of the `draws`, and fails as soon as the reply is sure to be too large.
pub(crate) fn reply_draws<T>(
    reply: &mut Reply,
    draws: impl Iterator<Item = T>,
    count: usize,
    write: impl Fn(&mut Reply, T),
) -> Result {
    let start = reply.len();
    for (left, draw) in (1..=count).rev().zip(draws) {
        let least_to_come = left.saturating_mul(SHORTEST_BULK);
        check_generated_reply(least_to_come.saturating_add(reply.len() - start))?;
        write(reply, draw);
    }
    Ok(())
}
