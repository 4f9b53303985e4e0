//! Holds output back until the log has got far enough, without making the executor wait.
//!
//! No output leaves before everything that it could reflect is stored, so nobody reads a value
//! that a crash would take back. A client's output also waits until its own writes are replicated,
//! and its changes to the cluster are saved. These positions only grow from one parcel of a client
//! to the next, which keeps them in order.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use ochre_cluster::Revision;
use ochre_dataset::log::LogOffset;
use ochre_protocol::Reply;

use super::{Batch, Close, Link, Status, Terms};

/// What the log may have to reach.
#[derive(Clone, Copy)]
pub(crate) enum Stage {
    /// In the append-only file, and synced if `appendfsync` is `always`.
    Stored,
    Replicated,
}

/// The reply to a command that changed the dataset.
pub(super) struct Acknowledgement {
    /// Where it lies in the client's output.
    pub(super) bytes: Range<usize>,
    /// The end of the command's effect.
    pub(super) logged: LogOffset,
}

/// All that one flush has for a connection.
pub(super) struct Parcel {
    pub(super) reply: Option<Reply>,
    pub(super) acknowledgements: Vec<Acknowledgement>,
    pub(super) batch: Option<Box<Batch>>,
    pub(super) terms: Terms,
    pub(super) status: Status,
    /// The end of the client's last change to the data, in this parcel or an earlier one.
    pub(super) last_change: LogOffset,
    pub(super) awaited_save: Revision,
}

struct Held {
    link: Arc<Link>,
    parcel: Parcel,
    /// The end of the log when the parcel was made.
    seen: LogOffset,
}

struct Retraction {
    after: LogOffset,
    through: LogOffset,
    error: String,
}

#[derive(Default)]
pub(crate) struct Gate {
    held: VecDeque<Held>,
    /// Those of this turn, whose replies may be yet to come here.
    retractions: Vec<Retraction>,
    /// For each [`Stage`], how far the log has come, or `None` if output does not wait for it.
    reached: [Option<LogOffset>; 2],
    /// Of `nodes.conf`.
    saved: Revision,
    end: LogOffset,
    has_moved: bool,
}

impl Gate {
    /// Whether output waits for any stage.
    #[inline]
    pub(crate) fn is_active(&self) -> bool {
        self.reached.iter().any(Option::is_some)
    }

    /// Says how far the log has come in a stage. With `None`, output does not wait for that stage.
    pub(crate) fn set_reached(&mut self, stage: Stage, reached: Option<LogOffset>) {
        self.has_moved |= std::mem::replace(&mut self.reached[stage as usize], reached) != reached;
    }

    pub(crate) fn set_saved(&mut self, saved: Revision) {
        self.has_moved |= std::mem::replace(&mut self.saved, saved) != saved;
    }

    /// Puts `error` in place of the unsent replies to writes that end after `after` and no later than
    /// `through`. They are then no promise, and the stage can be moved past them.
    pub(crate) fn retract(&mut self, after: LogOffset, through: LogOffset, error: &str) {
        let retraction = Retraction { after, through, error: error.to_owned() };
        for Held { link, parcel, .. } in &mut self.held {
            parcel.retract(link, &retraction);
        }
        self.retractions.push(retraction);
    }

    /// To be called once every client's output has been passed in.
    pub(crate) fn end_turn(&mut self) {
        self.retractions.clear();
    }

    /// Drops the output that is held for a connection on which it answers no requests.
    pub(crate) fn withdraw(&mut self, link: &Arc<Link>) {
        for held in self.held.iter_mut().filter(|held| Arc::ptr_eq(&held.link, link)) {
            link.note_revised(held.parcel.reply.take().map_or(0, |reply| reply.len()), 0);
            held.parcel.acknowledgements.clear();
        }
    }

    /// Sends what may leave now. New parcels reflect the log up to `end`.
    pub(crate) fn release(&mut self, end: LogOffset) {
        self.end = end;
        if std::mem::take(&mut self.has_moved) {
            for _ in 0..self.held.len() {
                let Some(held) = self.held.pop_front() else { break };
                if self.lets_pass(held.seen, &held.parcel) {
                    held.parcel.send(&held.link);
                } else {
                    self.held.push_back(held);
                }
            }
        }
    }

    #[inline]
    pub(super) fn pass(&mut self, link: &Arc<Link>, mut parcel: Parcel) {
        self.retractions.iter().for_each(|retraction| parcel.retract(link, retraction));
        if parcel.status == Status::Closing(Close::Now) {
            self.held.retain(|held| !Arc::ptr_eq(&held.link, link));
        } else if !self.lets_pass(self.end, &parcel) {
            return self.held.push_back(Held { link: link.clone(), parcel, seen: self.end });
        }
        parcel.send(link);
    }

    #[inline]
    fn lets_pass(&self, seen: LogOffset, parcel: &Parcel) -> bool {
        let has = |stage: Stage, needed| self.reached[stage as usize].is_none_or(|at| at >= needed);
        has(Stage::Stored, seen)
            && has(Stage::Replicated, parcel.last_change)
            && self.saved >= parcel.awaited_save
    }
}

impl Parcel {
    #[inline]
    fn send(self, link: &Link) {
        link.send(self.reply, self.batch, self.terms, self.status);
    }

    fn retract(&mut self, link: &Link, Retraction { after, through, error }: &Retraction) {
        let is_affected = |logged: LogOffset| *after < logged && logged <= *through;
        let any = self.acknowledgements.iter().any(|it| is_affected(it.logged));
        let Some(reply) = self.reply.as_mut().filter(|_| any) else { return };
        let (mut revised, mut copied) = (Reply::new(reply.protocol()), 0);
        let original = reply.contiguous();
        for Acknowledgement { bytes, logged } in &mut self.acknowledgements {
            revised.raw(&original[copied..bytes.start]);
            let start = revised.len();
            if is_affected(*logged) {
                revised.error(error);
            } else {
                revised.raw(&original[bytes.clone()]);
            }
            copied = std::mem::replace(bytes, start..revised.len()).end;
        }
        revised.raw(&original[copied..]);
        link.note_revised(original.len(), revised.len());
        *reply = revised;
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;
    use crate::client::Mail;

    /// One reply for each item: to a write that ends at that offset, or else to a read.
    fn parcel(writes: &[Option<u64>], last_change: u64) -> Parcel {
        let (mut reply, mut acknowledgements) = (Reply::default(), Vec::new());
        for write in writes {
            let start = reply.len();
            reply.integer(write.unwrap_or(0));
            let bytes = start..reply.len();
            acknowledgements
                .extend(write.map(|at| Acknowledgement { bytes, logged: LogOffset(at) }));
        }
        let (terms, status, last_change) = (Terms::default(), Status::Open, LogOffset(last_change));
        Parcel {
            reply: Some(reply),
            acknowledgements,
            batch: None,
            terms,
            status,
            last_change,
            awaited_save: Revision::default(),
        }
    }

    fn received(link: &Link) -> String {
        let mut mail = Mail::default();
        link.collect(&mut mail, Waker::noop());
        let bytes = mail.replies.iter_mut().flat_map(|reply| reply.contiguous().to_vec()).collect();
        String::from_utf8(bytes).unwrap().replace("\r\n", " ")
    }

    fn reach(gate: &mut Gate, stage: Stage, offset: u64) {
        gate.set_reached(stage, Some(LogOffset(offset)));
        gate.release(LogOffset(30));
    }

    #[test]
    fn readers_wait_for_storage_and_writers_for_replicas_too() {
        let (mut gate, writer, reader) = (Gate::default(), Arc::default(), Arc::default());
        reach(&mut gate, Stage::Stored, 0);
        reach(&mut gate, Stage::Replicated, 0);
        gate.pass(&writer, parcel(&[Some(30)], 30));
        gate.pass(&reader, parcel(&[None], 0));
        reach(&mut gate, Stage::Stored, 29);
        assert_eq!(received(&writer) + &received(&reader), "");
        reach(&mut gate, Stage::Stored, 30);
        gate.pass(&writer, parcel(&[None], 30));
        assert_eq!((received(&writer), received(&reader)), (String::new(), ":0 ".into()));
        reach(&mut gate, Stage::Replicated, 30);
        assert_eq!(received(&writer), ":30 :0 ");
    }

    #[test]
    fn only_the_replies_to_the_affected_writes_are_retracted() {
        let (mut gate, link) = (Gate::default(), Arc::default());
        reach(&mut gate, Stage::Stored, 0);
        gate.pass(&link, parcel(&[Some(10), None, Some(20), Some(30), None], 30));
        gate.retract(LogOffset(10), LogOffset(20), "FIRST");
        gate.retract(LogOffset(20), LogOffset(30), "SECOND");
        reach(&mut gate, Stage::Stored, 30);
        assert_eq!(received(&link), ":10 :0 -FIRST -SECOND :0 ");
    }
}
