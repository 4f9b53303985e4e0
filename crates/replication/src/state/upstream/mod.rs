//! The link to this server's primary. A job makes each attempt, up to the start of the stream; from
//! there on the host runs the primary's commands, and does not answer them.

mod attempt;
mod download;
mod news;
mod session;
mod wire;

use std::time::Duration;

use ochre_config::Endpoint;
use ochre_stats::Report;
use ochre_system::{ClientId, Moment};
use tracing::Span;

pub(crate) use self::attempt::{Attempt, Plan};
pub(crate) use self::download::Download;
pub(crate) use self::news::{Failure, News, Resync, Synced};
pub use self::session::Session;
pub(crate) use self::session::{acknowledge, tick};
use super::SECOND;
use crate::Offset;

/// The pause before an attempt doubles with each failure, up to a second.
const FIRST_PAUSE: Duration = Duration::from_millis(25);
/// It doubles further while the primary's snapshot cannot be loaded, since each costs the primary.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub(crate) struct Source {
    pub(crate) primary: Endpoint,
    pub(crate) run_id: Option<Vec<u8>>,
}

pub(crate) struct Upstream {
    pub(crate) primary: Endpoint,
    pub(crate) link: Link,
    pause: Duration,
    pub(crate) down_since: Moment,
    /// When the primary was last heard on a link that has ended.
    parted_at: Option<Moment>,
    /// Of the last attempt.
    failure: Option<Failure>,
    is_protecting_data: bool,
    /// An operator has asked for one, as the way past a halt.
    pub(crate) wants_full_sync: bool,
    pub(crate) span: Span,
}

pub(crate) enum Link {
    Down {
        retry_at: Moment,
    },
    /// Down until an operator acts.
    Halted {
        can_be_skipped: bool,
    },
    Syncing(Attempt),
    Up(Session),
}

impl Upstream {
    pub(crate) fn new(primary: Endpoint, now: Moment) -> Self {
        let link = Link::Down { retry_at: now };
        Self {
            span: tracing::error_span!(parent: None, "sync", %primary),
            primary,
            link,
            pause: FIRST_PAUSE,
            down_since: now,
            parted_at: None,
            failure: None,
            is_protecting_data: false,
            wants_full_sync: false,
        }
    }

    #[inline]
    pub(crate) fn is_up(&self) -> bool {
        self.link_id().is_some()
    }

    pub(crate) fn link_id(&self) -> Option<ClientId> {
        if let Link::Up(session) = &self.link { Some(session.id) } else { None }
    }

    /// A link that has ended counts once more, so that even one too brief to be seen is reported.
    pub(crate) fn take_heard_at(&mut self) -> Option<Moment> {
        let parted = self.parted_at.take();
        if let Link::Up(session) = &self.link { Some(session.activity.1) } else { parted }
    }

    pub(crate) fn forget(&mut self, id: ClientId, now: Moment) {
        if self.link_id() == Some(id) {
            tracing::warn!(
                parent: &self.span,
                "The link to the primary {} is lost; reconnecting",
                self.primary
            );
            self.part(Link::Down { retry_at: now + FIRST_PAUSE }, now);
        }
    }

    pub(crate) fn part(&mut self, next: Link, now: Moment) {
        if let Link::Up(session) = std::mem::replace(&mut self.link, next) {
            (self.parted_at, self.down_since) = (Some(session.activity.1), now);
            self.pause = FIRST_PAUSE;
        }
    }

    pub(crate) fn note_success(&mut self, id: ClientId, now: Moment) {
        (self.link, self.failure) = (Link::Up(Session::new(id, now)), None);
        (self.is_protecting_data, self.wants_full_sync) = (false, false);
    }

    pub(crate) fn note_failure(&mut self, failure: &Failure, now: Moment) {
        if self.failure.as_ref() != Some(failure) {
            tracing::warn!("Cannot sync with the primary {}: {failure}", self.primary);
        }
        self.is_protecting_data |= *failure == Failure::DataAtRisk;
        if let Failure::Unloadable(_) = failure {
            self.pause = (self.pause * 2).clamp(SECOND, LONGEST_PAUSE);
            self.wants_full_sync = false;
        } else {
            self.pause = (self.pause * 2).min(SECOND);
        }
        self.link = Link::Down { retry_at: now + self.pause };
        self.failure = Some(failure.clone());
    }

    /// Asks for a full sync at once, unless there is a link or an attempt. Returns whether it did.
    pub(crate) fn start_over(&mut self, now: Moment) -> bool {
        let is_idle = matches!(self.link, Link::Down { .. } | Link::Halted { .. });
        if is_idle {
            (self.link, self.wants_full_sync) = (Link::Down { retry_at: now }, true);
        }
        is_idle
    }

    /// As ROLE names it.
    pub(crate) fn stage(&self) -> &'static str {
        match &self.link {
            Link::Down { .. } | Link::Halted { .. } => "connect",
            Link::Syncing(attempt) if attempt.transfer.is_some() => "sync",
            Link::Syncing(_) => "connecting",
            Link::Up(_) => "connected",
        }
    }

    pub(crate) fn report(
        &self,
        report: &mut Report,
        offset: Offset,
        source: Option<&Source>,
        now: Moment,
    ) {
        let seconds_since = |moment: Moment| (now - moment).as_secs() as i64;
        report.field("master_host", &self.primary.host);
        report.field("master_port", self.primary.port);
        report.field("master_link_status", if self.is_up() { "up" } else { "down" });
        let heard =
            if let Link::Up(session) = &self.link { seconds_since(session.activity.1) } else { -1 };
        report.field("master_last_io_seconds_ago", heard);
        report.flag("master_sync_in_progress", self.stage() == "sync");
        report.field("slave_read_repl_offset", offset);
        report.field("slave_repl_offset", offset);
        if let Link::Syncing(attempt) = &self.link {
            attempt.report(report);
        }
        if !self.is_up() {
            let has_been_up = source.is_some_and(|source| source.primary == self.primary);
            let seconds = if has_been_up { seconds_since(self.down_since) } else { -1 };
            report.field("master_link_down_since_seconds", seconds);
        }
        report.flag("replica_protecting_data", self.is_protecting_data);
    }
}
