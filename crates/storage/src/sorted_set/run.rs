//! The sorted members of one tree node, searchable without following their pointers.
//!
//! Think of an entry as one byte string: its score's ordinal, big-endian, then its member. These
//! strings sort as the entries do. A run stores the prefix that all of its strings share, and for
//! each the next four bytes, its *head*. With equal scores:
//!
//! ```text
//! prefix   <score>user:0000
//! heads    1207  1311  1311  1942
//! ```
//!
//! A search compares heads, which lie side by side, and reads a member only to break a tie. So it
//! costs the same few cache lines whether it is the scores that differ or the members.

use std::cmp::Ordering;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::Scored;
use super::member::Member;

/// The most that keeps a node within 1,024 bytes, one of the allocator's size classes.
pub(super) const CAPACITY: usize = 78;

const MAX_PREFIX: usize = 44;
const HEAD: usize = size_of::<u32>();
const ORDINAL: usize = size_of::<u64>();

/// A place in the order, prepared once for the search of every node on a path.
pub(super) struct Probe<'a> {
    ordinal: u64,
    member: &'a [u8],
    /// The start of the byte string, padded with zeros. Padding can make unequal strings tie, but
    /// never reverses them.
    lead: [u8; MAX_PREFIX + HEAD],
}

impl<'a> Probe<'a> {
    pub(super) fn new(ordinal: u64, member: &'a [u8]) -> Self {
        let mut lead = [0; MAX_PREFIX + HEAD];
        let (score, rest) = lead.split_at_mut(ORDINAL);
        score.copy_from_slice(&ordinal.to_be_bytes());
        let taken = member.len().min(rest.len());
        rest[..taken].copy_from_slice(&member[..taken]);
        Self { ordinal, member, lead }
    }

    pub(super) fn at(entry: Scored<'a>) -> Self {
        Self::new(entry.score.ordinal(), entry.member)
    }

    fn head(&self, prefix_len: usize) -> u32 {
        let mut head = [0; HEAD];
        head.copy_from_slice(&self.lead[prefix_len..prefix_len + HEAD]);
        u32::from_be_bytes(head)
    }
}

/// Fields are in the order in which a search reads them.
#[derive(Clone)]
#[repr(C)]
pub(super) struct Run {
    prefix_len: u8,
    prefix: [u8; MAX_PREFIX],
    heads: [u32; CAPACITY],
    members: ArrayVec<Member, CAPACITY>,
}

impl Default for Run {
    fn default() -> Self {
        Self {
            prefix_len: 0,
            prefix: [0; MAX_PREFIX],
            heads: [0; CAPACITY],
            members: ArrayVec::new(),
        }
    }
}

/// Takes at most [`CAPACITY`] members, in order.
impl FromIterator<Member> for Run {
    fn from_iter<I: IntoIterator<Item = Member>>(members: I) -> Self {
        let mut run = Self { members: members.into_iter().collect(), ..Self::default() };
        run.refresh(0..run.len());
        run
    }
}

impl Run {
    pub(super) fn len(&self) -> usize {
        self.members.len()
    }

    pub(super) fn members(&self) -> &[Member] {
        &self.members
    }

    /// Answers as `slice::binary_search` does.
    pub(super) fn search(&self, probe: &Probe<'_>) -> Result<usize, usize> {
        let prefix = self.prefix();
        match probe.lead[..prefix.len()].cmp(prefix) {
            Ordering::Less => return Err(0),
            Ordering::Greater => return Err(self.len()),
            Ordering::Equal => {}
        }
        let head = probe.head(prefix.len());
        let heads = &self.heads[..self.len()];
        // Counting beats bisecting here: it vectorises, and its cache misses overlap.
        let below = heads.iter().map(|&other| u32::from(other < head)).sum::<u32>() as usize;
        let tied = heads[below..].iter().take_while(|&&other| other == head).count();
        self.members[below..below + tied]
            .binary_search_by(|other| {
                let Scored { score, member } = other.entry();
                (score.ordinal(), member).cmp(&(probe.ordinal, probe.member))
            })
            .map(|index| below + index)
            .map_err(|index| below + index)
    }

    pub(super) fn insert(&mut self, index: usize, member: Member) {
        let len = self.len();
        self.heads.copy_within(index..len, index + 1);
        self.members.insert(index, member);
        self.admit(index);
    }

    pub(super) fn replace(&mut self, index: usize, member: Member) {
        self.members[index] = member;
        self.admit(index);
    }

    pub(super) fn drain(&mut self, range: Range<usize>) -> impl Iterator<Item = Member> {
        let len = self.len();
        self.heads.copy_within(range.end..len, range.start);
        self.members.drain(range)
    }

    /// Moves members between this run and the one after it, until this one has `len`.
    pub(super) fn move_border(&mut self, next: &mut Self, len: usize) {
        let before = self.len();
        if len < before {
            let (moved, kept) = (before - len, next.len());
            next.heads.copy_within(0..kept, moved);
            next.members.extend(self.members.drain(len..));
            next.members.rotate_right(moved);
            next.refresh(0..moved);
            self.refresh(0..0);
        } else {
            self.members.extend(next.drain(0..len - before));
            self.refresh(before..len);
            next.refresh(0..0);
        }
    }

    fn prefix(&self) -> &[u8] {
        &self.prefix[..usize::from(self.prefix_len)]
    }

    /// Gives the new member at `index` its head, after shortening the prefix if it has to.
    fn admit(&mut self, index: usize) {
        let probe = Probe::at(self.members[index].entry());
        if probe.lead.starts_with(self.prefix()) {
            self.heads[index] = probe.head(self.prefix().len());
        } else {
            self.refresh(index..index + 1);
        }
    }

    /// Takes the longest prefix that there is, and computes the `stale` heads: all of them, if the
    /// prefix changed.
    fn refresh(&mut self, mut stale: Range<usize>) {
        let (Some(first), Some(last)) = (self.members.first(), self.members.last()) else { return };
        let (first, last) = (Probe::at(first.entry()).lead, Probe::at(last.entry()).lead);
        let shared = (0..MAX_PREFIX).take_while(|&at| first[at] == last[at]).count();
        if first[..shared] != *self.prefix() {
            self.prefix.copy_from_slice(&first[..MAX_PREFIX]);
            self.prefix_len = shared as u8;
            stale = 0..self.len();
        }
        for index in stale {
            self.heads[index] = Probe::at(self.members[index].entry()).head(shared);
        }
    }
}
