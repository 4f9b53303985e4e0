//! Making a whole set at once: one sort, instead of a search for each member.

use super::large::Large;
use super::member::Member;
use super::packed::{self, Packed};
use super::{Encoding, Limits, Score, Scored, SortedSet};

/// Takes entries in any order. Sorting is linear when they come ascending or descending.
///
/// A repeated member keeps its last score, so a set that is shorter than its input had repeats.
#[derive(Default)]
pub struct Builder {
    members: Vec<Member>,
}

impl Builder {
    pub fn push(&mut self, member: &[u8], score: Score) {
        self.members.push(Member::new(Scored { score, member }));
    }

    pub fn finish(self, limits: Limits) -> SortedSet {
        let lens = || self.members.iter().map(|member| member.key().len());
        let is_small = self.members.len() <= limits.max_entries
            && lens().all(|len| len <= limits.max_value)
            && lens().map(|len| len + packed::MAX_OVERHEAD).sum::<usize>() <= packed::MAX_SIZE;
        if is_small { self.into_packed() } else { self.into_large() }
    }

    pub(super) fn into_large(self) -> SortedSet {
        SortedSet(Encoding::Large(Box::new(Large::new(self.members))))
    }

    fn into_packed(self) -> SortedSet {
        let mut entries: Vec<_> = self.members.iter().rev().map(Member::entry).collect();
        entries.sort_by_key(|entry| entry.member);
        entries.dedup_by_key(|entry| entry.member);
        entries.sort_by_key(|entry| entry.score);
        SortedSet(Encoding::Packed(Packed::from_sorted(&entries)))
    }
}

impl<'a> FromIterator<Scored<'a>> for Builder {
    fn from_iter<I: IntoIterator<Item = Scored<'a>>>(entries: I) -> Self {
        Self { members: entries.into_iter().map(Member::new).collect() }
    }
}
