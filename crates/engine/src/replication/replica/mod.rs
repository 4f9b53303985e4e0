//! The link to this server's primary. A job makes each attempt, up to the start of the
//! stream; from there on the primary is a client whose commands are obeyed and not answered.

mod apply;
mod attempt;
mod download;
pub(super) mod halt;
mod install;
mod session;
mod wire;

use std::time::Duration;

use ochre_config::{Endpoint, PropagationError};
use ochre_dataset::Dataset;
use ochre_replication::Offset;
use ochre_system::{Moment, RecvError};
use tracing::Span;

pub(crate) use self::apply::apply_batch;
use self::attempt::{Attempt, Failure, News};
pub(super) use self::halt::Halt;
use self::install::{make_room, take_over};
use self::session::Session;
pub(super) use self::session::{acknowledge, resume_after_script, tick};
pub(crate) use self::session::{adopt, withdraw_acknowledgements};
use super::SECOND;
use super::failover::{self, Finding};
use crate::client::{ClientId, Close};
use crate::persistence;
use crate::server::Server;
use crate::stats::Report;

/// The pause before an attempt doubles with each failure, up to a second.
const FIRST_PAUSE: Duration = Duration::from_millis(25);
/// It doubles further while the primary's snapshot cannot be loaded, since each costs the primary.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub(super) struct Source {
    pub(super) primary: Endpoint,
    pub(super) run_id: Option<Vec<u8>>,
}

pub(super) struct Upstream {
    pub(super) primary: Endpoint,
    link: Link,
    pause: Duration,
    down_since: Moment,
    /// When the primary was last heard on a link that has ended.
    parted_at: Option<Moment>,
    /// Of the last attempt.
    failure: Option<Failure>,
    is_protecting_data: bool,
    /// An operator has asked for one, as the way past a halt.
    wants_full_sync: bool,
    span: Span,
}

enum Link {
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
    pub(super) fn new(primary: Endpoint, now: Moment) -> Self {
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

    pub(super) fn is_up(&self) -> bool {
        self.client().is_some()
    }

    pub(super) fn client(&self) -> Option<ClientId> {
        if let Link::Up(session) = &self.link { Some(session.id) } else { None }
    }

    /// A link that has ended counts once more, so that even one too brief to be seen is reported.
    pub(super) fn take_heard_at(&mut self) -> Option<Moment> {
        let parted = self.parted_at.take();
        if let Link::Up(session) = &self.link { Some(session.activity.1) } else { parted }
    }

    pub(super) fn forget(&mut self, id: ClientId, now: Moment) {
        if self.client() == Some(id) {
            tracing::warn!(
                parent: &self.span,
                "The link to the primary {} is lost; reconnecting",
                self.primary
            );
            self.part(Link::Down { retry_at: now + FIRST_PAUSE }, now);
        }
    }

    fn part(&mut self, next: Link, now: Moment) {
        if let Link::Up(session) = std::mem::replace(&mut self.link, next) {
            (self.parted_at, self.down_since) = (Some(session.activity.1), now);
            self.pause = FIRST_PAUSE;
        }
    }

    /// Asks for a full sync at once, unless there is a link or an attempt. Returns whether it did.
    pub(super) fn start_over(&mut self, now: Moment) -> bool {
        let is_idle = matches!(self.link, Link::Down { .. } | Link::Halted { .. });
        if is_idle {
            (self.link, self.wants_full_sync) = (Link::Down { retry_at: now }, true);
        }
        is_idle
    }

    /// As ROLE names it.
    pub(super) fn stage(&self) -> &'static str {
        match &self.link {
            Link::Down { .. } | Link::Halted { .. } => "connect",
            Link::Syncing(attempt) if attempt.transfer.is_some() => "sync",
            Link::Syncing(_) => "connecting",
            Link::Up(_) => "connected",
        }
    }

    pub(super) fn report(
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

/// Starts an attempt or takes in its news. Returns when the next attempt is due.
pub(super) fn advance(db: &mut Dataset, server: &mut Server) -> Option<Moment> {
    let upstream = server.replication.upstream.as_ref();
    let may_sync = upstream.is_some_and(|it| {
        !it.is_up()
            && server.cluster.as_ref().is_none_or(|cluster| {
                cluster.may_sync(Some(&it.primary), it.down_since, &server.config)
            })
    });
    // A failover's attempt is what makes the other server a primary, so it cannot wait.
    let cannot_log = server.persistence.aof.is_failing() && !server.replication.is_failing_over();
    let unlinked = server.replication.upstream.as_ref().filter(|upstream| !upstream.is_up());
    let _inside = unlinked.map(|upstream| upstream.span.clone().entered());
    let link = server.replication.upstream.as_mut().map(|upstream| &mut upstream.link);
    if !matches!(link, Some(Link::Syncing(_))) && server.persistence.is_awaiting_sync() {
        // The attempt for which the old data was dropped has been given up.
        persistence::data_replaced(db, server);
        return Some(server.clock.now());
    }
    let ignores = server.config.propagation_error_behavior == PropagationError::Ignore;
    let outcome = match link? {
        link @ Link::Halted { can_be_skipped: true } if ignores => {
            *link = Link::Down { retry_at: server.clock.now() };
            Ok(())
        }
        Link::Halted { .. } => return None,
        Link::Up(session) if cannot_log => {
            tracing::warn!("Leaving the primary until the AOF can be written again");
            server.clients.close(session.id, Close::Now);
            return None;
        }
        Link::Up(_) => return None,
        Link::Down { .. } if cannot_log || server.persistence.is_loading() || !may_sync => {
            return None;
        }
        Link::Down { retry_at } if *retry_at > server.clock.now() => return Some(*retry_at),
        Link::Down { .. } => {
            Attempt::start(db, server).map(|attempt| set_link(Link::Syncing(attempt), server))
        }
        Link::Syncing(attempt) => match attempt.news.try_recv() {
            Err(RecvError::Empty) => return None,
            Err(RecvError::Closed) => Err(Failure::from("the attempt ended early")),
            Ok(News::WouldHandOver(permission)) => {
                _ = permission.send(failover::permit_request(server));
                Ok(())
            }
            Ok(News::Accepted) => {
                failover::end(server);
                Ok(())
            }
            Ok(News::Transfer(framing)) => {
                attempt.transfer = Some(framing);
                Ok(())
            }
            Ok(News::NeedsRoom { libraries, made }) => {
                make_room(libraries, db, server).map(|()| _ = made.send(()))
            }
            Ok(News::Done(outcome)) => outcome.and_then(|synced| take_over(*synced, db, server)),
        },
    };
    if let Err(failure) = outcome {
        give_up(failure, db, server);
    }
    Some(server.clock.now())
}

fn set_link(link: Link, server: &mut Server) {
    if let Some(upstream) = &mut server.replication.upstream {
        upstream.link = link;
    }
}

fn give_up(mut failure: Failure, db: &mut Dataset, server: &mut Server) {
    if failure == Failure::DataAtRisk && server.replication.is_failing_over() {
        failure = Failure::Stranger;
    }
    let Some(upstream) = &mut server.replication.upstream else { return };
    if upstream.failure.as_ref() != Some(&failure) {
        tracing::warn!("Cannot sync with the primary {}: {failure}", upstream.primary);
    }
    upstream.is_protecting_data |= failure == Failure::DataAtRisk;
    upstream.pause = match failure {
        Failure::Unloadable(_) => (upstream.pause * 2).clamp(SECOND, LONGEST_PAUSE),
        _ => (upstream.pause * 2).min(SECOND),
    };
    upstream.link = Link::Down { retry_at: server.clock.now() + upstream.pause };
    upstream.failure = Some(failure.clone());
    let finding = match failure {
        Failure::Unloadable(reason) => {
            upstream.wants_full_sync = false;
            return halt::at_snapshot(&reason, server);
        }
        Failure::Declined(_) => Finding::Declined,
        Failure::IsPrimary => Finding::IsPrimary,
        Failure::DataAtRisk | Failure::Stranger | Failure::Other(_) => Finding::Nothing,
    };
    failover::attempt_failed(finding, db, server);
}
