//! Sends each replica what it lacks. A replica has no buffer of its own, only an offset into the
//! backlog and a small window of shared chunks on their way to its socket.

use std::io;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use ochre_config::{Config, OutputBufferLimit};
use ochre_protocol::Reply;
use ochre_system::{Moment, System};

use super::pipe::Pipe;
use super::spool::Spool;
use super::{Phase, Replica, Wanted};
use crate::state::Counters;
use crate::state::host::{Closing, Node};
use crate::{Answer, Backlog, Offset};

const WINDOW: usize = 2 << 20;
/// What piles up for a syncing replica goes to disk from this size on, if its limit is no lower.
const SPILL_FROM: u64 = 32 << 20;

/// What a replica is yet to get, in order.
#[derive(Default)]
pub(crate) struct Outbox {
    pub(crate) answer: Option<Answer>,
    /// A snapshot, or a part of the stream that is older than the backlog.
    pub(crate) prelude: Option<Pipe>,
    pub(crate) awaits_ack: bool,
    spool: Option<Spool>,
    /// Where it goes on in the backlog.
    next: Option<Offset>,
    has_caught_up: bool,
    /// Bytes sent since then. Only these count against the output limit: what came before may fill
    /// the window at once, and would close the link again at every attempt.
    sent_live: u64,
    over_soft_limit_since: Option<Moment>,
}

impl From<Offset> for Outbox {
    fn from(next: Offset) -> Self {
        Self { next: Some(next), ..Self::default() }
    }
}

/// Wakes the executor when the connection has written these bytes and lets go of them.
struct Receipt {
    bytes: Bytes,
    system: System,
}

impl AsRef<[u8]> for Receipt {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.system.wake_executor();
    }
}

/// A replica's link during one turn.
struct Outlet<'a> {
    output: &'a mut Reply,
    /// What has not reached the socket.
    unsent: usize,
    /// It has had all that it asked for.
    is_finished: bool,
}

struct Feeder<'a> {
    backlog: &'a Backlog,
    config: &'a Config,
    system: &'a System,
    counters: &'a mut Counters,
    now: Moment,
}

pub(crate) fn feed_all(Node { state, config, links, now, .. }: Node<'_>) {
    let Some(backlog) = state.ledger.backlog() else { return };
    let (system, counters) = (&state.system, &mut state.counters);
    let mut feeder = Feeder { backlog, config, system, counters, now };
    for replica in state.replicas.attached.iter_mut().filter(|it| has_work(it, backlog)) {
        let Some(link) = links.state(replica.id).filter(|it| !it.is_closing) else { continue };
        let Some(output) = links.output(replica.id) else { continue };
        let mut outlet = Outlet { output, unsent: link.unsent, is_finished: false };
        let fed =
            feeder.feed(replica, &mut outlet).and_then(|()| feeder.spill(&mut replica.outbox));
        let Outlet { unsent, is_finished, .. } = outlet;
        if let Err(error) = fed {
            tracing::warn!(parent: &replica.span, "Cannot sync the replica {replica}: {error}");
            links.end(replica.id, Closing::Now);
        } else if let Some(waiting) = feeder.over_limit(&mut replica.outbox, unsent) {
            links.end(replica.id, Closing::OverLimit(waiting as usize));
        } else if is_finished {
            links.end(replica.id, Closing::AfterOutput);
        }
    }
    let needed = state.replicas.iter().filter_map(|replica| replica.outbox.next).min();
    state.ledger.trim(config.repl_backlog_size, needed);
}

/// Touching a link wakes its connection, which a turn without writes must not do.
fn has_work(Replica { phase, outbox, .. }: &Replica, backlog: &Backlog) -> bool {
    let is_idle =
        *phase == Phase::Streaming && outbox.has_caught_up && outbox.next == Some(backlog.end());
    !is_idle && *phase != Phase::Waiting
}

impl Feeder<'_> {
    fn feed(&mut self, replica: &mut Replica, outlet: &mut Outlet<'_>) -> io::Result<()> {
        let mut first = None;
        if replica.phase == Phase::Searching {
            match replica.outbox.prelude.as_mut().map_or(Ok(Poll::Pending), Pipe::poll) {
                Ok(Poll::Pending) => return Ok(()),
                Ok(Poll::Ready(chunk)) => first = chunk,
                Err(error) => {
                    replica.refuse(&error, self.counters);
                    return Ok(());
                }
            }
            replica.accept(self.counters);
        }
        if let Some(answer) = replica.outbox.answer.take() {
            let before = outlet.output.len();
            outlet.output.simple(answer.to_string());
            outlet.unsent += outlet.output.len() - before;
        }
        first.into_iter().for_each(|chunk| self.send(chunk, outlet));
        while outlet.unsent < WINDOW
            && let Some(chunk) = self.next_chunk(replica, outlet)?
        {
            self.send(chunk, outlet);
        }
        Ok(())
    }

    fn send(&mut self, mut chunk: Bytes, outlet: &mut Outlet<'_>) {
        self.counters.bytes_out += chunk.len() as u64;
        outlet.unsent += chunk.len();
        if outlet.unsent >= WINDOW {
            chunk = Bytes::from_owner(Receipt { bytes: chunk, system: self.system.clone() });
        }
        outlet.output.raw_shared(chunk);
    }

    fn next_chunk(
        &self,
        replica: &mut Replica,
        outlet: &mut Outlet<'_>,
    ) -> io::Result<Option<Bytes>> {
        let Replica { outbox, phase, .. } = replica;
        match outbox.prelude.as_mut().map(Pipe::poll).transpose()? {
            Some(Poll::Pending) => return Ok(None),
            Some(Poll::Ready(Some(chunk))) => {
                if *phase == Phase::Preparing {
                    *phase = Phase::Snapshot;
                }
                return Ok(Some(chunk));
            }
            Some(Poll::Ready(None)) => outbox.prelude = None,
            None => {}
        }
        if replica.introduction.wanted != Wanted::SnapshotAndStream {
            outlet.is_finished = true;
            return Ok(None);
        } else if outbox.awaits_ack {
            *phase = Phase::Marked;
            return Ok(None);
        } else if *phase != Phase::Streaming {
            replica.go_online();
        }
        let outbox = &mut replica.outbox;
        match outbox.spool.as_mut().map(Spool::poll).transpose()? {
            Some(Poll::Pending) => return Ok(None),
            Some(Poll::Ready(Some(chunk))) => return Ok(Some(chunk)),
            Some(Poll::Ready(None)) => outbox.spool = None,
            None => {}
        }
        let chunk = self.take_from_backlog(outbox, self.backlog.end());
        match &chunk {
            Some(chunk) if outbox.has_caught_up => outbox.sent_live += chunk.len() as u64,
            Some(_) => {}
            None => outbox.has_caught_up = true,
        }
        Ok(chunk)
    }

    fn take_from_backlog(&self, outbox: &mut Outbox, until: Offset) -> Option<Bytes> {
        let next = outbox.next.as_mut().filter(|next| **next < until)?;
        let mut chunk = self.backlog.read(*next)?;
        chunk.truncate(until.since(*next).try_into().unwrap_or(usize::MAX));
        *next = *next + chunk.len();
        Some(chunk)
    }

    fn waiting_in_memory(&self, outbox: &Outbox) -> u64 {
        outbox.next.map_or(0, |next| self.backlog.end().since(next))
    }

    /// With the spool full, the rest stays in memory, where the output limit applies.
    fn spill(&mut self, outbox: &mut Outbox) -> io::Result<()> {
        let OutputBufferLimit { hard, soft, .. } = self.config.client_output_buffer_limit.replica;
        let limits = [hard / 2, soft / 2].into_iter().filter(|limit| *limit > 0);
        let threshold = limits.fold(SPILL_FROM, u64::min).max(self.config.repl_backlog_size);
        let capacity = self.config.repl_spill_limit;
        if outbox.has_caught_up || capacity == 0 || self.waiting_in_memory(outbox) <= threshold {
            return Ok(());
        }
        let mut spool = match outbox.spool.take() {
            Some(spool) => spool,
            None => Spool::start(self.config.dir.clone(), capacity, self.system)?,
        };
        while let Some(until) = outbox.next.map(|next| next + spool.room())
            && let Some(chunk) = self.take_from_backlog(outbox, until)
        {
            self.counters.spilled_bytes += chunk.len() as u64;
            spool.push(chunk);
        }
        outbox.spool = Some(spool);
        Ok(())
    }

    /// How much waits for a replica, if that is too much.
    fn over_limit(&self, outbox: &mut Outbox, unsent: usize) -> Option<u64> {
        let OutputBufferLimit { hard, soft, soft_seconds } =
            self.config.client_output_buffer_limit.replica;
        let on_its_way = outbox.sent_live.min(unsent as u64);
        let waiting = self.waiting_in_memory(outbox) + on_its_way;
        // What the backlog holds anyway costs nothing.
        let is_over = |limit: u64| limit > 0 && waiting > limit.max(self.config.repl_backlog_size);
        let since = outbox.over_soft_limit_since.unwrap_or(self.now);
        outbox.over_soft_limit_since = is_over(soft).then_some(since);
        let too_long = |since| self.now - since > Duration::from_secs(soft_seconds);
        (is_over(hard) || outbox.over_soft_limit_since.is_some_and(too_long)).then_some(waiting)
    }
}
