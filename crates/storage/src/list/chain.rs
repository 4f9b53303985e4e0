//! A long list: a deque of chunks that it shares with loans until it writes to them.
//!
//! No chunk is empty, and no two neighbours would fit in one, so chunks are half full on average
//! at the worst. An element too large for a chunk is alone in one.

use std::collections::VecDeque;
use std::ops::Range;

use super::chunk::Chunk;
use super::encoded::{Encoded, EncodedRun};
use super::{End, Limits};
use crate::memory::{Shared, allocation_size, estimate, spread};

#[derive(Clone, Default)]
pub(super) struct Chain {
    links: VecDeque<Link>,
}

#[derive(Clone)]
struct Link {
    /// The number of the chunk's first element. Numbers run on from chunk to chunk but start
    /// anywhere, so a push or pop renumbers one link, and an index is found by binary search.
    start: i64,
    chunk: Shared<Chunk>,
}

impl Link {
    fn end(&self) -> i64 {
        self.start + self.chunk.len() as i64
    }
}

impl Chain {
    pub(super) fn len(&self) -> usize {
        self.links.back().map_or(0, |last| (last.end() - self.origin()) as usize)
    }

    fn origin(&self) -> i64 {
        self.links.front().map_or(0, |first| first.start)
    }

    pub(super) fn chunks(&self) -> impl ExactSizeIterator<Item = &Chunk> {
        self.links.iter().map(|link| &*link.chunk)
    }

    pub(super) fn heap_size(&self, samples: usize) -> usize {
        let count = self.links.len();
        allocation_size(size_of::<Self>())
            + allocation_size(self.links.capacity() * size_of::<Link>())
            + estimate(count, spread(count, samples).map(|at| self.links[at].chunk.piece_size()))
    }

    /// The link that holds element `index`, and the element's index within it.
    fn locate(&self, index: usize) -> (usize, usize) {
        let number = self.origin() + index as i64;
        let last = self.links.len() - 1;
        let link = match index {
            0 => 0,
            _ if number >= self.links[last].start => last,
            _ => self.links.partition_point(|link| link.start <= number) - 1,
        };
        (link, (number - self.links[link].start) as usize)
    }

    /// The entries of `range`, which is not empty, a chunk's worth at a time.
    pub(super) fn runs(
        &self,
        range: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = EncodedRun<'_>> {
        let (first, skipped) = self.locate(range.start);
        let (last, final_index) = self.locate(range.end - 1);
        (first..last + 1).map(move |link| {
            let chunk = &self.links[link].chunk;
            let start = if link == first { skipped } else { 0 };
            let end = if link == last { final_index + 1 } else { chunk.len() };
            chunk.entries(start..end)
        })
    }

    fn outermost(&mut self, end: End) -> Option<&mut Link> {
        match end {
            End::Front => self.links.front_mut(),
            End::Back => self.links.back_mut(),
        }
    }

    /// Adds a whole chunk at `end`, unless it is empty.
    pub(super) fn attach(&mut self, end: End, chunk: Shared<Chunk>) {
        match (chunk.len() as i64, end) {
            (0, _) => {}
            (len, End::Front) => self.links.push_front(Link { start: self.origin() - len, chunk }),
            (_, End::Back) => {
                let start = self.links.back().map_or(0, Link::end);
                self.links.push_back(Link { start, chunk });
            }
        }
    }

    pub(super) fn detach(&mut self, end: End) -> Option<Shared<Chunk>> {
        let link = match end {
            End::Front => self.links.pop_front(),
            End::Back => self.links.pop_back(),
        };
        link.map(|link| link.chunk)
    }

    pub(super) fn push(&mut self, end: End, entry: Encoded<'_>, limits: Limits) {
        if let Some(link) = self.outermost(end) {
            if limits.admit(&link.chunk, entry) {
                let chunk = link.chunk.make_mut();
                chunk.insert(end.range(0, chunk.len()).start, entry);
                link.start -= i64::from(end == End::Front);
                return;
            }
            if let Some(full) = link.chunk.get_mut() {
                full.shrink_to_fit();
            }
        }
        self.attach(end, Shared::new(Chunk::single(entry)));
    }

    pub(super) fn discard(&mut self, end: End, mut count: usize, limits: Limits) {
        while count > 0
            && let Some(link) = self.outermost(end)
        {
            let len = link.chunk.len();
            if count < len {
                link.chunk.make_mut().remove(end.range(count, len));
                link.start += if end == End::Front { count as i64 } else { 0 };
                break;
            }
            count -= len;
            self.detach(end);
        }
        self.merge_at(end, limits);
        self.release_links();
    }

    /// Inserts before element `index`, which exists.
    pub(super) fn insert(&mut self, index: usize, entry: Encoded<'_>, limits: Limits) {
        let (link, offset) = self.locate(index);
        if link < self.links.len() / 2 {
            self.links.range_mut(..=link).for_each(|link| link.start -= 1);
        } else {
            self.links.range_mut(link + 1..).for_each(|link| link.start += 1);
        }
        self.fill(link, offset, entry, limits);
    }

    pub(super) fn set(&mut self, index: usize, entry: Encoded<'_>, limits: Limits) {
        let (link, offset) = self.locate(index);
        let chunk = &mut self.links[link].chunk;
        if chunk.len() == 1 {
            // It may be huge, and must not be copied just to be dropped.
            *chunk = Shared::default();
        } else {
            chunk.make_mut().remove(offset..offset + 1);
        }
        self.fill(link, offset, entry, limits);
    }

    /// Puts `entry` into a link whose numbering already has room for it.
    fn fill(&mut self, link: usize, offset: usize, entry: Encoded<'_>, limits: Limits) {
        let Link { start, chunk } = &mut self.links[link];
        let len = chunk.len();
        if len == 0 || limits.admit(chunk, entry) {
            chunk.make_mut().insert(offset, entry);
            return self.merge(link.saturating_sub(1)..link + 1, limits);
        }
        let single =
            Link { start: *start + offset as i64, chunk: Shared::new(Chunk::single(entry)) };
        if offset == 0 {
            *start += 1;
            self.links.insert(link, single);
        } else {
            let rest =
                Link { start: single.start + 1, chunk: Shared::new(chunk.slice(offset..len)) };
            chunk.make_mut().remove(offset..len);
            self.links.insert(link + 1, single);
            if offset < len {
                self.links.insert(link + 2, rest);
            }
        }
        self.merge(link.saturating_sub(1)..link + 3, limits);
    }

    /// Removes the first `limit` entries, seen from `from`, that equal `unwanted`. Chunks past
    /// the last of them are not visited.
    pub(super) fn remove(
        &mut self,
        unwanted: Encoded<'_>,
        from: End,
        limit: usize,
        limits: Limits,
    ) {
        let mut visited = Vec::new();
        let mut left = limit;
        while left > 0
            && let Some(chunk) = self.detach(from)
        {
            let len = chunk.len();
            let chunk = chunk.without(unwanted, from, left).map_or(chunk, Shared::new);
            left -= len - chunk.len();
            visited.push(chunk);
        }
        for chunk in visited.into_iter().rev() {
            self.attach(from, chunk);
            self.merge_at(from, limits);
        }
        self.release_links();
    }

    fn merge_at(&mut self, end: End, limits: Limits) {
        if let Some(pairs @ 1..) = self.links.len().checked_sub(1) {
            self.merge(end.range(1, pairs), limits);
        }
    }

    /// Joins each link of `range` with the next, where the two fit in one chunk.
    fn merge(&mut self, range: Range<usize>, limits: Limits) {
        for link in range.rev() {
            let (Some(left), Some(right)) = (self.links.get(link), self.links.get(link + 1)) else {
                continue;
            };
            let (left, right) = (&left.chunk, &right.chunk);
            if limits.allow(left.len() + right.len(), left.size() + right.size()) {
                self.links[link].chunk = Shared::new(left.concat(right));
                self.links.remove(link + 1);
            }
        }
    }

    /// Lets a queue that has drained give back the deque it needed at its longest.
    fn release_links(&mut self) {
        if self.links.len() < self.links.capacity() / 4 {
            self.links.shrink_to(self.links.len() * 2);
        }
    }
}
