//! Gets a replica in step with its primary: starts each attempt, and acts on what it reports.

mod greeting;
mod install;

use std::time::Duration;

use ochre_config::PropagationError;
use ochre_system::{Moment, RecvError};

use self::greeting::greeting;
use self::install::{make_room, take_over};
use super::failover::{self, Finding};
use super::host::{Closing, Host, Node};
use super::upstream::{Attempt, Download, Failure, Link, News, Plan};

/// Starts an attempt or takes in its news. Returns when the next attempt is due.
pub(crate) fn advance(host: &mut impl Host) -> Option<Moment> {
    let upstream = host.node().state.upstream.as_ref();
    let unlinked = upstream.filter(|upstream| !upstream.is_up());
    let is_syncing = unlinked.is_some_and(|it| matches!(it.link, Link::Syncing(_)));
    let _inside = unlinked.map(|upstream| upstream.span.clone().entered());
    let may_sync = unlinked.map(|it| it.down_since).is_some_and(|since| host.may_sync(since));
    let (files, Node { state, config, links, now, .. }) = (host.files(), host.node());
    if !is_syncing && files.is_awaiting_sync {
        // The attempt for which the old data was dropped has been given up.
        host.data_replaced();
        return Some(now);
    }
    // A failover's attempt is what makes the other server a primary, so it cannot wait.
    let cannot_log = files.is_failing && !state.is_failing_over();
    let ignores = config.propagation_error_behavior == PropagationError::Ignore;
    let outcome = match &mut state.upstream.as_mut()?.link {
        link @ Link::Halted { can_be_skipped: true } if ignores => {
            *link = Link::Down { retry_at: now };
            Ok(())
        }
        Link::Halted { .. } => return None,
        Link::Up(session) if cannot_log => {
            tracing::warn!("Leaving the primary until the AOF can be written again");
            links.end(session.id, Closing::Now);
            return None;
        }
        Link::Up(_) => return None,
        Link::Down { .. } if cannot_log || files.is_loading || !may_sync => {
            return None;
        }
        Link::Down { retry_at } if *retry_at > now => return Some(*retry_at),
        Link::Down { .. } => start_attempt(host),
        Link::Syncing(attempt) => match attempt.news.try_recv() {
            Err(RecvError::Empty) => return None,
            Err(RecvError::Closed) => Err(Failure::from("the attempt ended early")),
            Ok(News::WouldHandOver(permission)) => {
                _ = permission.send(failover::permit_request(host.node()));
                Ok(())
            }
            Ok(News::Accepted) => {
                failover::end(host);
                Ok(())
            }
            Ok(News::Transfer(framing)) => {
                attempt.transfer = Some(framing);
                Ok(())
            }
            Ok(News::NeedsRoom { libraries, made }) => {
                make_room(libraries, host).map(|()| _ = made.send(()))
            }
            Ok(News::Done(outcome)) => outcome.and_then(|synced| take_over(*synced, host)),
        },
    };
    if let Err(failure) = outcome {
        give_up(failure, host);
    }
    Some(host.node().now)
}

fn start_attempt(host: &mut impl Host) -> Result<(), Failure> {
    let primary = host.node().state.primary().cloned().ok_or("there is no primary")?;
    let dialer = host.dialer(&primary).map_err(|error| Failure::Other(error.to_string()))?;
    let (options, node) = (host.load_options(), host.node());
    let plan = Plan {
        timeout: Duration::from_secs(node.config.repl_timeout),
        greeting: greeting(&primary, &node),
        download: Download::new(options, node.db, node.config, node.state.system.clone()),
        primary,
        dialer,
    };
    if let Some(upstream) = &mut node.state.upstream {
        upstream.link = Link::Syncing(Attempt::start(plan, &node.state.system)?);
    }
    Ok(())
}

fn give_up(mut failure: Failure, host: &mut impl Host) {
    let Node { state, now, .. } = host.node();
    if failure == Failure::DataAtRisk && state.is_failing_over() {
        failure = Failure::Stranger;
    }
    let Some(upstream) = &mut state.upstream else { return };
    upstream.note_failure(&failure, now);
    let finding = match failure {
        Failure::Unloadable(reason) => return host.node().halt_at_snapshot(&reason),
        Failure::Declined(_) => Finding::Declined,
        Failure::IsPrimary => Finding::IsPrimary,
        Failure::DataAtRisk | Failure::Stranger | Failure::Other(_) => Finding::Nothing,
    };
    failover::attempt_failed(finding, host);
}
