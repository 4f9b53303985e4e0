//! A consumer's visit to its group, to read or to claim, and what the log says of it.
//!
//! These commands depend on the clock, so none is logged as it came. Each delivery becomes an XCLAIM
//! that states its outcome, and XGROUP commands state whatever those do not imply.

use ochre_dataset::Dataset;
use ochre_storage::UnixMillis;
use ochre_storage::stream::{Delivery, Entries, Group, Position, StreamId};

use super::group::{CONSUMER_CREATED, edit_groups, no_key_or_group};
use super::id;
use crate::families::prelude::*;

#[derive(Clone, Copy)]
pub(super) struct Visitor<'a> {
    pub(super) key: Key<'a>,
    pub(super) group: &'a [u8],
    pub(super) consumer: &'a [u8],
}

/// The group changes only through the methods here, so that the log hears of it.
pub(super) struct Visit<'a> {
    pub(super) entries: &'a Entries,
    pub(super) now: UnixMillis,
    pub(super) consumer: &'a [u8],
    group: &'a mut Group,
    outcome: Outcome,
}

struct Outcome {
    is_logging: bool,
    /// Left empty while nothing reads the log.
    claims: Vec<Claim>,
    assigned: usize,
    dropped: usize,
}

struct Claim {
    id: StreamId,
    delivery: Delivery,
    last_delivered: StreamId,
}

impl Visit<'_> {
    pub(super) fn group(&self) -> &Group {
        self.group
    }

    pub(super) fn position_mut(&mut self) -> &mut Position {
        &mut self.group.position
    }

    /// Makes an entry pending for the visitor.
    pub(super) fn assign(&mut self, id: StreamId, delivery: Delivery) {
        self.group.assign(id, self.consumer, delivery);
        self.outcome.assigned += 1;
        self.record(id, delivery);
    }

    /// Drops a pending entry that is no longer in the stream. Replaying a claim of it does the same.
    pub(super) fn drop_deleted(&mut self, id: StreamId, delivery: Delivery) {
        self.group.acknowledge(id);
        self.outcome.dropped += 1;
        self.record(id, delivery);
    }

    /// Counts the visit as activity if it took any entry.
    pub(super) fn mark_active(&mut self) {
        if self.outcome.assigned > 0 {
            self.group.mark_active(self.consumer, self.now.0);
        }
    }

    fn record(&mut self, id: StreamId, delivery: Delivery) {
        if self.outcome.is_logging {
            let last_delivered = self.group.position.last_delivered;
            self.outcome.claims.push(Claim { id, delivery, last_delivered });
        }
    }
}

impl Visitor<'_> {
    /// Runs `act` on the group, in which the consumer is created if it is new.
    pub(super) fn visit<R>(
        self,
        db: &mut Dataset,
        act: impl FnOnce(&mut Visit<'_>) -> R,
    ) -> Result<R> {
        let missing = || no_key_or_group(self.key, self.group, "");
        let now = db.now();
        let outcome =
            Outcome { is_logging: db.is_logging(), claims: Vec::new(), assigned: 0, dropped: 0 };
        let mut stream = edit_groups(db, self.key, Event::SILENT)?.ok_or_else(missing)?;
        let (group, entries) = stream.group_mut(self.group).ok_or_else(missing)?;
        let (before, is_new) = (group.position, group.mark_seen(self.consumer, now.0));

        let mut visit = Visit { entries, now, group, consumer: self.consumer, outcome };
        let result = act(&mut visit);
        let (after, outcome) = (visit.group.position, visit.outcome);
        stream.count_changes(
            outcome.assigned + outcome.dropped + usize::from(is_new) + usize::from(after != before),
        );
        drop(stream);

        if is_new {
            db.announce(self.key, CONSUMER_CREATED);
        }
        if is_new && outcome.assigned == 0 {
            db.log_as([
                b"XGROUP",
                &b"CREATECONSUMER"[..],
                self.key.bytes,
                self.group,
                self.consumer,
            ]);
        }
        outcome.claims.iter().for_each(|claim| self.log_claim(db, claim));
        let implied = outcome
            .claims
            .last()
            .map_or(before, |claim| Position { last_delivered: claim.last_delivered, ..before });
        if outcome.is_logging && after != implied {
            self.log_position(db, after);
        }
        Ok(result)
    }

    fn log_claim(self, db: &mut Dataset, claim: &Claim) {
        db.log_as([
            b"XCLAIM",
            self.key.bytes,
            self.group,
            self.consumer,
            b"0",
            id::text(claim.id).as_ref(),
            b"TIME",
            itoa::Buffer::new().format(claim.delivery.time).as_bytes(),
            b"RETRYCOUNT",
            itoa::Buffer::new().format(claim.delivery.count as i64).as_bytes(),
            b"FORCE",
            b"JUSTID",
            b"LASTID",
            id::text(claim.last_delivered).as_ref(),
        ]);
    }

    fn log_position(self, db: &mut Dataset, position: Position) {
        let entries_read = position.entries_read.and_then(|read| i64::try_from(read).ok());
        db.log_as([
            b"XGROUP",
            &b"SETID"[..],
            self.key.bytes,
            self.group,
            id::text(position.last_delivered).as_ref(),
            b"ENTRIESREAD",
            itoa::Buffer::new().format(entries_read.unwrap_or(-1)).as_bytes(),
        ]);
    }
}
