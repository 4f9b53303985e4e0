//! The list type: one chunk while it is short, then a chain of them.

mod chain;
mod chunk;
pub(crate) mod element;
mod encoded;
#[cfg(test)]
mod tests;

use std::mem;
use std::ops::Range;

use self::chain::Chain;
use self::chunk::Chunk;
pub use self::element::Element;
use self::encoded::Encoded;
use crate::memory::Shared;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

impl End {
    fn opposite(self) -> Self {
        match self {
            Self::Front => Self::Back,
            Self::Back => Self::Front,
        }
    }

    /// The indices of the `count` items at this end of `len`.
    fn range(self, count: usize, len: usize) -> Range<usize> {
        match self {
            Self::Front => 0..count,
            Self::Back => len - count..len,
        }
    }
}

/// How much one chunk may hold.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// `list-max-listpack-size`: a number of elements, or -1 to -5 for 4 to 64 KB.
    pub max_listpack_size: i64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_listpack_size: -2 }
    }
}

impl Limits {
    /// What Redis counts for an empty chunk. It also covers this one's header, so a full chunk
    /// does not spill into the allocator's next size.
    const OVERHEAD: usize = 7;

    fn allow(self, count: usize, size: usize) -> bool {
        let size = size + Self::OVERHEAD;
        match usize::try_from(self.max_listpack_size) {
            Ok(max_count) => count <= max_count.max(1) && size <= 8192,
            Err(_) => size <= 2048 << self.max_listpack_size.unsigned_abs().min(5),
        }
    }

    fn admit(self, chunk: &Chunk, entry: Encoded<'_>) -> bool {
        self.allow(chunk.len() + 1, chunk.size() + entry.size())
    }

    /// A list turns short again only at half the limit, so one that hovers there stays as it is.
    fn is_short(self, chunk: &Chunk) -> bool {
        if self.max_listpack_size < 0 {
            self.allow(chunk.len(), 2 * chunk.size() + Self::OVERHEAD)
        } else {
            self.allow(2 * chunk.len(), chunk.size())
        }
    }
}

#[derive(Clone)]
pub struct List(Repr);

#[derive(Clone)]
enum Repr {
    Short(Chunk),
    Long(Box<Chain>),
}

impl Default for List {
    fn default() -> Self {
        Self(Repr::Short(Chunk::default()))
    }
}

impl List {
    /// Builds a list from front to back, allocating each chunk once.
    pub fn from_elements(elements: impl IntoIterator<Item: AsRef<[u8]>>, limits: Limits) -> Self {
        let mut chain = Chain::default();
        let (mut run, mut count) = (Vec::new(), 0);
        for element in elements {
            let entry = Encoded::new(element.as_ref());
            if !limits.allow(count + 1, run.len() + entry.size()) {
                chain.attach(End::Back, Shared::new(Chunk::from_runs(count, &[&run])));
                run.clear();
                count = 0;
            }
            let start = run.len();
            run.resize(start + entry.size(), 0);
            entry.write(&mut run[start..]);
            count += 1;
        }
        let last = Chunk::from_runs(count, &[&run]);
        if chain.len() == 0 && limits.allow(count, run.len()) {
            return Self(Repr::Short(last));
        }
        chain.attach(End::Back, Shared::new(last));
        Self(Repr::Long(Box::new(chain)))
    }

    pub fn len(&self) -> usize {
        match &self.0 {
            Repr::Short(chunk) => chunk.len(),
            Repr::Long(chain) => chain.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name that OBJECT ENCODING gives.
    pub(crate) fn encoding(&self) -> &'static str {
        match self.0 {
            Repr::Short(_) => "listpack",
            Repr::Long(_) => "quicklist",
        }
    }

    /// Heap bytes held, estimated from `samples` chunks, or from all when it is 0.
    pub(crate) fn heap_size(&self, samples: usize) -> usize {
        match &self.0 {
            Repr::Short(chunk) => chunk.heap_size(),
            Repr::Long(chain) => chain.heap_size(samples),
        }
    }

    pub fn get(&self, index: usize) -> Option<Element<'_>> {
        self.range(index..index.saturating_add(1)).next()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.range(0..usize::MAX)
    }

    /// The elements of `range` that exist.
    pub fn range(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.entries(range).map(Encoded::element)
    }

    /// The `count` elements at `end`, or all that there are, outermost first.
    pub fn outermost(&self, end: End, count: usize) -> impl Iterator<Item = Element<'_>> {
        self.entries_from(end, count).map(Encoded::element)
    }

    /// The indices of those among the `within` elements at `from` that equal `wanted`,
    /// outermost first.
    pub fn positions(
        &self,
        wanted: &[u8],
        from: End,
        within: usize,
    ) -> impl Iterator<Item = usize> {
        let (wanted, len) = (Encoded::new(wanted), self.len());
        let matches = self.entries_from(from, within).enumerate();
        matches.filter(move |(_, entry)| *entry == wanted).map(move |(depth, _)| match from {
            End::Front => depth,
            End::Back => len - 1 - depth,
        })
    }

    fn entries(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = Encoded<'_>> {
        let range = range.start..range.end.min(self.len());
        let (short, long) = match &self.0 {
            _ if range.is_empty() => (None, None),
            Repr::Short(chunk) => (Some(chunk.entries(range)), None),
            Repr::Long(chain) => (None, Some(chain.runs(range))),
        };
        short.into_iter().chain(long.into_iter().flatten()).flatten()
    }

    fn entries_from(&self, end: End, count: usize) -> impl Iterator<Item = Encoded<'_>> {
        let len = self.len();
        let mut entries = self.entries(end.range(count.min(len), len));
        std::iter::from_fn(move || match end {
            End::Front => entries.next(),
            End::Back => entries.next_back(),
        })
    }

    pub fn push(&mut self, end: End, element: &[u8], limits: Limits) {
        let entry = Encoded::new(element);
        self.make_room(entry, limits);
        match &mut self.0 {
            Repr::Short(chunk) => chunk.insert(end.range(0, chunk.len()).start, entry),
            Repr::Long(chain) => chain.push(end, entry, limits),
        }
    }

    /// Inserts before element `index`, or at the back when there is none.
    pub fn insert(&mut self, index: usize, element: &[u8], limits: Limits) {
        if index >= self.len() {
            return self.push(End::Back, element, limits);
        }
        let entry = Encoded::new(element);
        self.make_room(entry, limits);
        match &mut self.0 {
            Repr::Short(chunk) => chunk.insert(index, entry),
            Repr::Long(chain) => chain.insert(index, entry, limits),
        }
    }

    /// Replaces element `index`, and tells whether there was one.
    pub fn set(&mut self, index: usize, element: &[u8], limits: Limits) -> bool {
        if index >= self.len() {
            return false;
        }
        match &mut self.0 {
            Repr::Short(chunk) => {
                chunk.remove(index..index + 1);
                self.insert(index, element, limits);
            }
            Repr::Long(chain) => {
                chain.set(index, Encoded::new(element), limits);
                self.shorten(limits);
            }
        }
        true
    }

    /// Drops the `count` elements at `end`, or all that there are.
    pub fn discard(&mut self, end: End, count: usize, limits: Limits) {
        match &mut self.0 {
            Repr::Short(chunk) => chunk.remove(end.range(count.min(chunk.len()), chunk.len())),
            Repr::Long(chain) => chain.discard(end, count, limits),
        }
        self.shorten(limits);
    }

    /// Removes the first `limit` elements, seen from `from`, that equal `unwanted`, and counts them.
    pub fn remove(&mut self, unwanted: &[u8], from: End, limit: usize, limits: Limits) -> usize {
        let (unwanted, len) = (Encoded::new(unwanted), self.len());
        match &mut self.0 {
            Repr::Short(chunk) => {
                if let Some(rest) = chunk.without(unwanted, from, limit) {
                    *chunk = rest;
                }
            }
            Repr::Long(chain) => chain.remove(unwanted, from, limit, limits),
        }
        self.shorten(limits);
        len - self.len()
    }

    /// Turns long if one chunk cannot also hold `entry`.
    fn make_room(&mut self, entry: Encoded<'_>, limits: Limits) {
        if let Repr::Short(chunk) = &mut self.0
            && !limits.admit(chunk, entry)
        {
            let mut chain = Box::<Chain>::default();
            chain.attach(End::Back, Shared::new(mem::take(chunk)));
            self.0 = Repr::Long(chain);
        }
    }

    fn shorten(&mut self, limits: Limits) {
        if let Repr::Long(chain) = &mut self.0
            && chain.chunks().len() <= 1
            && chain.chunks().all(|chunk| limits.is_short(chunk))
        {
            let chunk = chain.detach(End::Front).map(|mut chunk| mem::take(chunk.make_mut()));
            self.0 = Repr::Short(chunk.unwrap_or_default());
        }
    }
}
