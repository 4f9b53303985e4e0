//! Maps the leading bits of a position to the index of a segment.

use super::Position;

/// With 16 bits of tag, this keeps a cursor within 48 bits.
pub(super) const MAX_DEPTH: u8 = 32;
/// Keys that collide on purpose must not be able to double the directory again and again.
const MAX_ENTRIES_PER_SEGMENT: usize = 64;

/// Has an entry for each prefix of `depth` bits. A segment with a shorter prefix owns a run of them.
#[derive(Clone)]
pub(super) struct Directory {
    entries: Vec<u32>,
    depth: u8,
    /// How many segments have a prefix of the full `depth`. With none, the directory halves.
    deepest: usize,
}

impl Directory {
    /// For `2^depth` segments, in the order of their prefixes.
    pub(super) fn new(depth: u8) -> Self {
        Self { entries: (0..1 << depth).collect(), depth, deepest: 1 << depth }
    }

    #[inline]
    pub(super) fn lookup(&self, position: Position) -> usize {
        self.entries[(position.0 >> 32 >> (32 - self.depth)) as usize] as usize
    }

    pub(super) fn entries(&self) -> &[u32] {
        &self.entries
    }

    pub(super) fn assign(&mut self, depth: u8, prefix: u32, segment: usize) {
        let spare = self.depth - depth;
        self.entries[(prefix as usize) << spare..][..1 << spare].fill(segment as u32);
    }

    pub(super) fn can_split(&self, depth: u8, segments: usize) -> bool {
        depth < self.depth
            || depth < MAX_DEPTH && self.entries.len() < segments * MAX_ENTRIES_PER_SEGMENT
    }

    /// Records that a segment has given one half, with this prefix, to a new `segment`.
    pub(super) fn split(&mut self, depth: u8, prefix: u32, segment: usize) {
        if depth > self.depth {
            self.entries = self.entries.iter().flat_map(|entry| [*entry; 2]).collect();
            (self.depth, self.deepest) = (depth, 0);
        }
        self.deepest += if depth == self.depth { 2 } else { 0 };
        self.assign(depth, prefix, segment);
    }

    /// Records that both halves of this prefix are now one `segment`.
    pub(super) fn merge(&mut self, depth: u8, prefix: u32, segment: usize) {
        self.assign(depth, prefix, segment);
        self.deepest -= if depth + 1 == self.depth { 2 } else { 0 };
        if self.deepest == 0 {
            self.entries = self.entries.iter().step_by(2).copied().collect();
            self.depth -= 1;
            let distinct = self.entries.chunks(2).filter(|pair| pair.first() != pair.last());
            self.deepest = (distinct.count() * 2).max(1);
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        self.entries.capacity() * size_of::<u32>()
    }
}
