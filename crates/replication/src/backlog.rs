//! The recent part of the stream. Its chunks are shared with the append-only file and with every
//! replica's connection, each of which only keeps an offset into it.

use std::collections::VecDeque;

use bytes::Bytes;
use ochre_storage::memory::{Charge, aside_bytes};

use crate::Offset;

/// Smaller chunks are gathered into blocks, since each chunk costs memory and a slot in a write.
const SMALL: usize = 1024;
const BLOCK: usize = 16 * 1024;

pub struct Backlog {
    /// Every chunk is set aside from `maxmemory`, but what is kept for its own sake has to count.
    kept: Charge,
    /// Each chunk, with the offset before its first byte.
    chunks: VecDeque<(Offset, Bytes)>,
    /// Follows the chunks.
    gathered: Vec<u8>,
    start: Offset,
    end: Offset,
}

impl Backlog {
    pub(crate) fn new(at: Offset) -> Self {
        let kept = Charge::default();
        Self { kept, chunks: VecDeque::new(), gathered: Vec::new(), start: at, end: at }
    }

    /// The earliest offset from which the stream can be read.
    pub fn start(&self) -> Offset {
        self.start
    }

    pub fn end(&self) -> Offset {
        self.end
    }

    pub fn size(&self) -> u64 {
        self.end.since(self.start)
    }

    pub(crate) fn push(&mut self, chunk: Bytes) {
        if chunk.len() >= SMALL || self.gathered.len() >= BLOCK {
            self.seal();
        }
        let at = self.end;
        self.end = at + chunk.len();
        if chunk.len() >= SMALL {
            self.chunks.push_back((at, chunk));
        } else {
            self.gathered.extend_from_slice(&chunk);
        }
    }

    fn gathered_at(&self) -> Offset {
        Offset(self.end.0 - self.gathered.len() as u64)
    }

    fn seal(&mut self) {
        if !self.gathered.is_empty() {
            self.chunks.push_back((self.gathered_at(), aside_bytes(&self.gathered[..])));
            self.gathered.clear();
        }
    }

    /// Some of the bytes that follow `from`, or `None` if there are none or they are gone.
    pub fn read(&self, from: Offset) -> Option<Bytes> {
        if from < self.start || from >= self.end {
            return None;
        } else if from >= self.gathered_at() {
            let skipped = from.since(self.gathered_at()) as usize;
            return Some(Bytes::copy_from_slice(&self.gathered[skipped..]));
        }
        let (at, chunk) = &self.chunks[self.chunks.partition_point(|(at, _)| *at <= from) - 1];
        Some(chunk.slice(from.since(*at) as usize..))
    }

    /// Lets go of the chunks that are neither among the last `keep` bytes nor after `needed`.
    pub(crate) fn trim(&mut self, keep: u64, needed: Option<Offset>) {
        let from = Offset(self.end.0.saturating_sub(keep)).min(needed.unwrap_or(self.end));
        while let Some((at, chunk)) =
            self.chunks.pop_front_if(|(at, chunk)| *at + chunk.len() <= from)
        {
            self.start = at + chunk.len();
        }
        self.kept.resize(keep.min(self.gathered_at().since(self.start)) as usize);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn reads_give_the_stream_back(
            lens in proptest::collection::vec(0..2 * SMALL, 1..60),
            keep in 0..3 * BLOCK as u64,
            needed in proptest::option::of(0..3 * BLOCK as u64),
        ) {
            let (mut backlog, mut stream) = (Backlog::new(Offset(0)), Vec::new());
            for len in lens {
                let chunk: Vec<_> = std::iter::repeat_with(|| fastrand::u8(..)).take(len).collect();
                stream.extend_from_slice(&chunk);
                backlog.push(chunk.into());
                backlog.trim(keep, needed.map(Offset));
            }
            let wanted = (stream.len() as u64).saturating_sub(keep).min(needed.unwrap_or(u64::MAX));
            let start = backlog.start();
            prop_assert!(start.0 <= wanted && wanted - start.0 <= (BLOCK + SMALL) as u64);
            prop_assert!(start.0 == 0 || backlog.read(Offset(start.0 - 1)).is_none());
            let mut read = Vec::new();
            while let Some(chunk) = backlog.read(Offset(wanted) + read.len()) {
                read.extend_from_slice(&chunk);
            }
            prop_assert_eq!(&read[..], &stream[wanted as usize..]);
        }
    }

    #[test]
    fn a_large_chunk_is_not_copied() {
        let (mut backlog, chunk) = (Backlog::new(Offset(7)), Bytes::from(vec![1; SMALL]));
        backlog.push(chunk.clone());
        assert_eq!(backlog.read(Offset(7)).unwrap().as_ptr(), chunk.as_ptr());
    }
}
