//! A run of list entries in one allocation, with spare room on both sides.
//!
//! The spare room is what makes both ends cheap: a pop widens it, a push narrows it, and no
//! other entry moves until it runs out.

use std::ops::Range;

use super::End;
use super::encoded::{Encoded, EncodedRun};
use crate::memory::{Piece, allocation_size};

/// The most spare room that a chunk is given when it has to grow.
const MAX_GROWTH: usize = 2048;

/// The spare room that a chunk may keep: as much as it holds, within these bounds.
const MIN_SLACK_KEPT: usize = 64;
const MAX_SLACK_KEPT: usize = 8192;

/// A header, spare room, entries, and more spare room. An empty chunk allocates nothing.
#[derive(Clone, Default)]
pub(super) struct Chunk(Box<[u8]>);

/// Each field is stored in 16 bits. Spare room is bounded above, and a chunk with several
/// entries, of two bytes at the least, is under 64 KB.
#[derive(Clone, Copy, Default)]
struct Header {
    count: usize,
    front: usize,
    back: usize,
}

impl Header {
    const SIZE: usize = 3 * size_of::<u16>();

    fn read(bytes: &[u8; Self::SIZE]) -> Self {
        let field = |at: usize| usize::from(u16::from_le_bytes([bytes[at], bytes[at + 1]]));
        Self { count: field(0), front: field(2), back: field(4) }
    }

    fn write(self, bytes: &mut [u8]) {
        for (at, field) in [(0, self.count), (2, self.front), (4, self.back)] {
            debug_assert!(u16::try_from(field).is_ok());
            bytes[at..at + 2].copy_from_slice(&(field as u16).to_le_bytes());
        }
    }

    fn room(&mut self, side: End) -> &mut usize {
        match side {
            End::Front => &mut self.front,
            End::Back => &mut self.back,
        }
    }
}

impl Piece for Chunk {
    fn own_size(&self) -> usize {
        self.heap_size()
    }
}

impl Chunk {
    pub(super) fn single(entry: Encoded<'_>) -> Self {
        let mut chunk = Self::default();
        chunk.insert(0, entry);
        chunk
    }

    /// A chunk without spare room, of the `count` entries that `runs` hold.
    pub(super) fn from_runs(count: usize, runs: &[&[u8]]) -> Self {
        if count == 0 {
            return Self::default();
        }
        let size: usize = runs.iter().map(|run| run.len()).sum();
        let mut bytes = Vec::with_capacity(Header::SIZE + size);
        bytes.resize(Header::SIZE, 0);
        Header { count, front: 0, back: 0 }.write(&mut bytes);
        runs.iter().for_each(|run| bytes.extend_from_slice(run));
        Self(bytes.into())
    }

    fn header(&self) -> Header {
        self.0.first_chunk().map(Header::read).unwrap_or_default()
    }

    fn run(&self) -> &[u8] {
        let Header { front, back, .. } = self.header();
        self.0.get(Header::SIZE + front..self.0.len() - back).unwrap_or_default()
    }

    pub(super) fn len(&self) -> usize {
        self.header().count
    }

    /// The bytes that the entries take.
    pub(super) fn size(&self) -> usize {
        self.run().len()
    }

    pub(super) fn heap_size(&self) -> usize {
        allocation_size(self.0.len())
    }

    pub(super) fn entries(&self, range: Range<usize>) -> EncodedRun<'_> {
        EncodedRun(&self.run()[self.span(range)])
    }

    /// Where the entries of `range` lie in the run.
    fn span(&self, range: Range<usize>) -> Range<usize> {
        let (run, len) = (self.run(), self.len());
        let start = offset(run, len, range.start);
        start..start + offset(&run[start..], len - range.start, range.len())
    }

    pub(super) fn insert(&mut self, index: usize, entry: Encoded<'_>) {
        entry.write(self.splice(self.span(index..index), entry.size(), self.len() + 1));
    }

    pub(super) fn remove(&mut self, range: Range<usize>) {
        self.splice(self.span(range.clone()), 0, self.len() - range.len());
    }

    /// Copies the entries of `range` into a chunk of their own.
    pub(super) fn slice(&self, range: Range<usize>) -> Self {
        Self::from_runs(range.len(), &[self.entries(range).0])
    }

    pub(super) fn concat(&self, next: &Self) -> Self {
        Self::from_runs(self.len() + next.len(), &[self.run(), next.run()])
    }

    /// Gives up the spare room, once no more pushes are expected.
    pub(super) fn shrink_to_fit(&mut self) {
        if allocation_size(Header::SIZE + self.size()) < self.heap_size() {
            *self = self.slice(0..self.len());
        }
    }

    /// A copy without the first `limit` entries, seen from `from`, that equal `unwanted`.
    /// `None` when there is no such entry.
    pub(super) fn without(&self, unwanted: Encoded<'_>, from: End, limit: usize) -> Option<Self> {
        let run = self.run();
        let mut entries = EncodedRun(run);
        let mut kept = Vec::new();
        let mut unscanned = run;
        while kept.len() < limit {
            let before = entries.0.len();
            let entry = match from {
                End::Front => entries.next(),
                End::Back => entries.next_back(),
            };
            let Some(entry) = entry else { break };
            if entry == unwanted {
                kept.push(match from {
                    End::Front => &unscanned[..unscanned.len() - before],
                    End::Back => &unscanned[before..],
                });
                unscanned = entries.0;
            }
        }
        let removed = kept.len();
        if removed == 0 {
            return None;
        }
        kept.push(unscanned);
        if from == End::Back {
            kept.reverse();
        }
        Some(Self::from_runs(self.len() - removed, &kept))
    }

    /// Replaces the bytes of `span` by a gap of `size` for the caller to fill, after which the
    /// chunk has `count` entries. Moves whichever side of the span is shorter.
    fn splice(&mut self, span: Range<usize>, size: usize, count: usize) -> &mut [u8] {
        if count == 0 {
            *self = Self::default();
            return &mut [];
        }
        let old = self.header();
        let used = self.size();
        let side = if span.start <= used - span.end { End::Front } else { End::Back };
        let tolerated = (used - span.len() + size).clamp(MIN_SLACK_KEPT, MAX_SLACK_KEPT);
        let mut new = Header { count, ..old };
        match (*new.room(side) + span.len()).checked_sub(size) {
            Some(room) if room + *new.room(side.opposite()) <= tolerated => {
                *new.room(side) = room;
                let base = Header::SIZE + old.front;
                let start = Header::SIZE + new.front;
                match side {
                    End::Front => self.0.copy_within(base..base + span.start, start),
                    End::Back => {
                        self.0.copy_within(base + span.end..base + used, base + span.start + size);
                    }
                }
            }
            _ => self.reallocate(&span, size, side, &mut new),
        }
        new.write(&mut self.0);
        &mut self.0[Header::SIZE + new.front + span.start..][..size]
    }

    /// Does a splice by copying, and renews the spare room in `header`. Most of it goes to
    /// `side`, but the other keeps up to half, so that alternating pushes do not copy each time.
    fn reallocate(&mut self, span: &Range<usize>, size: usize, side: End, header: &mut Header) {
        let run = self.run();
        let (head, tail) = (&run[..span.start], &run[span.end..]);
        let needed = Header::SIZE + head.len() + size + tail.len();
        let wanted = allocation_size(needed + (head.len() + tail.len()) / 8);
        let slack = (wanted - needed).min(MAX_GROWTH);
        let other = (*header.room(side.opposite())).min(slack / 2);
        *header.room(side.opposite()) = other;
        *header.room(side) = slack - other;

        let mut bytes = vec![0; needed + slack].into_boxed_slice();
        let run = &mut bytes[Header::SIZE + header.front..];
        run[..head.len()].copy_from_slice(head);
        run[head.len() + size..][..tail.len()].copy_from_slice(tail);
        self.0 = bytes;
    }
}

/// Where entry `index` starts in a run of `len` entries, found from the nearer end.
fn offset(run: &[u8], len: usize, index: usize) -> usize {
    let mut entries = EncodedRun(run);
    if index <= len / 2 {
        for _ in 0..index {
            entries.split_front();
        }
        run.len() - entries.0.len()
    } else {
        for _ in index..len {
            entries.split_back();
        }
        entries.0.len()
    }
}
