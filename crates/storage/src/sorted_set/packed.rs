//! A small sorted set as one run of bytes.
//!
//! ```text
//! offset of each entry (u16), in order | entries
//! entry: score's length (u8) | score | member
//! ```
//!
//! A score is its big-endian bytes without the trailing zeros, so a small integer takes two or
//! three. The first offset is also the size of the offsets, which gives the count.

use std::ops::Range;

use super::{Score, Scored};

const OFFSET: usize = size_of::<u16>();
/// What an entry takes at most, besides its member.
pub(super) const MAX_OVERHEAD: usize = OFFSET + 1 + size_of::<f64>();
/// What offsets can address.
pub(super) const MAX_SIZE: usize = u16::MAX as usize;

#[derive(Clone, Default)]
pub(super) struct Packed(Box<[u8]>);

impl Packed {
    /// The entries must be distinct, and fit in [`MAX_SIZE`].
    pub(super) fn from_sorted(entries: &[Scored<'_>]) -> Self {
        let mut offset = entries.len() * OFFSET;
        let mut bytes =
            Vec::with_capacity(offset + entries.iter().copied().map(encoded_len).sum::<usize>());
        for &entry in entries {
            push_offset(&mut bytes, offset);
            offset += encoded_len(entry);
        }
        entries.iter().for_each(|&entry| encode(&mut bytes, entry));
        Self(bytes.into())
    }

    pub(super) fn len(&self) -> usize {
        self.0.first_chunk().map_or(0, |&first| usize::from(u16::from_le_bytes(first)) / OFFSET)
    }

    pub(super) fn size(&self) -> usize {
        self.0.len()
    }

    /// The entry at `rank`, which must exist.
    pub(super) fn get(&self, rank: usize) -> Scored<'_> {
        let (score, member) = self.fields(rank);
        let mut bytes = [0; size_of::<f64>()];
        bytes[..score.len()].copy_from_slice(score);
        Scored { score: Score::new(f64::from_be_bytes(bytes)).expect("no NaN is stored"), member }
    }

    pub(super) fn rank(&self, member: &[u8]) -> Option<usize> {
        (0..self.len()).find(|&rank| {
            let (_, other) = self.fields(rank);
            // Members tend to share their start, so the last byte saves most calls to memcmp.
            other.last() == member.last() && other == member
        })
    }

    /// Answers as `slice::partition_point` does.
    pub(super) fn partition_point(&self, is_before: impl Fn(Scored<'_>) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if is_before(self.get(middle)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    /// Adds a member that the set does not have, and has room for.
    pub(super) fn insert(&mut self, entry: Scored<'_>) {
        let rank = self.partition_point(|other| other < entry);
        self.splice(rank..rank, Some(entry));
    }

    pub(super) fn remove(&mut self, ranks: Range<usize>) {
        self.splice(ranks, None);
    }

    fn splice(&mut self, ranks: Range<usize>, entry: Option<Scored<'_>>) {
        let before = &self.0[self.offset(0)..self.offset(ranks.start)];
        let after = &self.0[self.offset(ranks.end)..];
        let len = self.len() - ranks.len() + usize::from(entry.is_some());
        let before_at = len * OFFSET;
        let entry_at = before_at + before.len();
        let after_at = entry_at + entry.map_or(0, encoded_len);

        let mut bytes = Vec::with_capacity(after_at + after.len());
        self.push_moved_offsets(&mut bytes, 0..ranks.start, before_at);
        if entry.is_some() {
            push_offset(&mut bytes, entry_at);
        }
        self.push_moved_offsets(&mut bytes, ranks.end..self.len(), after_at);
        bytes.extend_from_slice(before);
        if let Some(entry) = entry {
            encode(&mut bytes, entry);
        }
        bytes.extend_from_slice(after);
        self.0 = bytes.into();
    }

    /// Appends the offsets that the entries at `ranks` have once the first of them is at `to`.
    fn push_moved_offsets(&self, bytes: &mut Vec<u8>, ranks: Range<usize>, to: usize) {
        let from = self.offset(ranks.start);
        ranks.for_each(|rank| push_offset(bytes, self.offset(rank) - from + to));
    }

    /// Where the entry at `rank` starts, or the end of the bytes if there is none.
    fn offset(&self, rank: usize) -> usize {
        let (offsets, _) = self.0[..self.len() * OFFSET].as_chunks();
        offsets.get(rank).map_or(self.0.len(), |&offset| u16::from_le_bytes(offset).into())
    }

    /// The bytes of an entry's score and of its member.
    fn fields(&self, rank: usize) -> (&[u8], &[u8]) {
        let entry = &self.0[self.offset(rank)..self.offset(rank + 1)];
        entry[1..].split_at(entry[0].into())
    }
}

fn push_offset(bytes: &mut Vec<u8>, offset: usize) {
    debug_assert!(offset <= MAX_SIZE);
    bytes.extend_from_slice(&(offset as u16).to_le_bytes());
}

/// A score's bytes, and how many of them are stored. As in Redis's listpack, -0 becomes 0.
fn score_bytes(score: Score) -> ([u8; 8], usize) {
    let bits = (score.get() + 0.0).to_bits();
    (bits.to_be_bytes(), size_of::<f64>() - bits.trailing_zeros() as usize / 8)
}

fn encoded_len(entry: Scored<'_>) -> usize {
    1 + score_bytes(entry.score).1 + entry.member.len()
}

fn encode(bytes: &mut Vec<u8>, entry: Scored<'_>) {
    let (score, len) = score_bytes(entry.score);
    bytes.push(len as u8);
    bytes.extend_from_slice(&score[..len]);
    bytes.extend_from_slice(entry.member);
}
