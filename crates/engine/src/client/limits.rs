//! The limits on what a client may hold, and for how long it may be idle.

use std::time::Duration;

use ochre_config::{Config, OutputBufferLimit};
use ochre_system::Moment;

use super::{Client, Role, State};

/// With no hard limit set, a client with this much unsent output runs no further command until it
/// has read it. Its input then waits instead, and that has a limit of its own.
const PAUSE_AT: usize = 64 << 20;
const PAUSE_AT_BEFORE_AUTH: usize = 16 * 1024;
/// An idle connection may keep buffers of this size.
const SMALL_BUFFERS: usize = 8 * 1024;

impl Client {
    fn output_limit(&self, config: &Config) -> OutputBufferLimit {
        let limits = &config.client_output_buffer_limit;
        if self.role != Role::Normal {
            // A replica's output waits in the backlog, and is limited there.
            return OutputBufferLimit { hard: 0, soft: 0, soft_seconds: 0 };
        }
        // A monitor gets output without asking for it, as a subscriber does.
        if self.subscriptions > 0 || self.is_monitor { limits.pubsub } else { limits.normal }
    }

    /// The unsent output at which the client is closed.
    pub(crate) fn hard_limit(&self, config: &Config) -> Option<usize> {
        Some(self.output_limit(config).hard as usize).filter(|hard| *hard > 0)
    }

    /// How much more output the client's commands may produce just now.
    pub(crate) fn output_room(&self, config: &Config, needs_auth: bool) -> usize {
        let most = self.hard_limit(config).unwrap_or(PAUSE_AT);
        most.min(if needs_auth { PAUSE_AT_BEFORE_AUTH } else { most }).saturating_sub(self.unsent())
    }

    pub(super) fn is_over_output_limit(&mut self, config: &Config, now: Moment) -> bool {
        let OutputBufferLimit { hard, soft, soft_seconds } = self.output_limit(config);
        let unsent = self.unsent() as u64;
        let since = self.over_soft_limit_since.unwrap_or(now);
        self.over_soft_limit_since = (soft > 0 && unsent >= soft).then_some(since);
        let too_long = |since| now - since > Duration::from_secs(soft_seconds);
        // Pausing a client's commands does not stop the invalidations of the keys that it caches.
        let most_pushes = config.client_output_buffer_limit.pubsub.hard;
        self.output.is_overflowing()
            || hard > 0 && unsent >= hard
            || hard == 0 && most_pushes > 0 && unsent.min(self.unsent_pushes as u64) >= most_pushes
            || self.over_soft_limit_since.is_some_and(too_long)
    }

    /// Whether the connection has kept large, empty buffers through two seconds of silence.
    pub(super) fn hoards_buffers(&self, now: Moment) -> bool {
        now - self.active_at > Duration::from_secs(2)
            && matches!(self.link.input(), (0, capacity) if capacity > SMALL_BUFFERS)
    }

    pub(super) fn note_transfer(&mut self, now: Moment) {
        let figure = self.link.written() + self.link.input().0 as u64;
        if figure != self.transfer.0 {
            self.transfer = (figure, now);
        }
    }

    /// Clients that wait for the server, or for others' messages, are never idle.
    pub(super) fn has_timed_out(&self, config: &Config, now: Moment) -> bool {
        let waits = self.state != State::Ready || self.subscriptions > 0 || self.is_monitor;
        let silence = now - self.active_at.max(self.transfer.1);
        let is_limited = config.timeout > 0 && self.role == Role::Normal;
        is_limited && !waits && silence > Duration::from_secs(config.timeout)
    }
}
