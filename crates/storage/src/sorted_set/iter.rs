//! Iteration over a range of ranks, from either end.

use std::ops::Range;
use std::slice;

use super::member::Member;
use super::{Encoding, Scored, SortedSet};

/// Neighbours in a leaf are not neighbours in memory, so each is asked for this many steps early.
const LOOK_AHEAD: usize = 6;

/// Entries in ascending order.
#[derive(Clone)]
pub struct Iter<'a> {
    set: &'a SortedSet,
    ranks: Range<usize>,
    /// What is left of the leaf that each end is in. Leaves are shared between clones of a set, so
    /// they cannot link to their neighbours: the next one is found from the root.
    front: slice::Iter<'a, Member>,
    back: slice::Iter<'a, Member>,
}

impl<'a> Iter<'a> {
    pub(super) fn new(set: &'a SortedSet, ranks: Range<usize>) -> Self {
        Self { set, ranks, front: [].iter(), back: [].iter() }
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    fn next(&mut self) -> Option<Scored<'a>> {
        let rank = self.ranks.next()?;
        match &self.set.0 {
            Encoding::Packed(packed) => Some(packed.get(rank)),
            Encoding::Large(large) => {
                if self.front.len() == 0 {
                    let (leaf, index) = large.tree().leaf_at(rank);
                    self.front = leaf[index..].iter();
                }
                self.front.as_slice().get(LOOK_AHEAD).inspect(|ahead| ahead.prefetch());
                self.front.next().map(Member::entry)
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ranks.size_hint()
    }
}

impl DoubleEndedIterator for Iter<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let rank = self.ranks.next_back()?;
        match &self.set.0 {
            Encoding::Packed(packed) => Some(packed.get(rank)),
            Encoding::Large(large) => {
                if self.back.len() == 0 {
                    let (leaf, index) = large.tree().leaf_at(rank);
                    self.back = leaf[..=index].iter();
                }
                self.back.clone().nth_back(LOOK_AHEAD).inspect(|ahead| ahead.prefetch());
                self.back.next_back().map(Member::entry)
            }
        }
    }
}

impl ExactSizeIterator for Iter<'_> {}
