//! A score and a member's bytes in one counted allocation, which the tree and the index share.
//!
//! A general thin `Arc` spends 16 bytes on its count and length. Spending 8 puts a member of 16
//! bytes in the allocator's 32-byte class, where it would otherwise take 48.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ops::Deref;
use std::ptr::NonNull;

use super::{Score, Scored};
use crate::memory::{self, Holders, Piece, allocation_size};
use crate::table::Item;

/// The member's bytes follow it directly.
struct Header {
    holders: Holders,
    len: u32,
    score: Score,
}

pub(crate) struct Member(NonNull<Header>);

// SAFETY: after construction only the count changes, and it is atomic.
unsafe impl Send for Member {}
// SAFETY: as for Send.
unsafe impl Sync for Member {}

impl Member {
    pub(super) fn new(Scored { score, member }: Scored<'_>) -> Self {
        let len = u32::try_from(member.len()).expect("callers keep to MAX_MEMBER_LEN");
        let layout = layout(len);
        // SAFETY: the layout holds a header, so its size is not zero.
        let Some(header) = NonNull::new(unsafe { alloc::alloc(layout) }.cast::<Header>()) else {
            alloc::handle_alloc_error(layout)
        };
        // SAFETY: the new allocation is aligned for a header, and has room for one and `len` bytes.
        unsafe {
            header.write(Header { holders: Holders::one(), len, score });
            header
                .add(1)
                .cast::<u8>()
                .as_ptr()
                .copy_from_nonoverlapping(member.as_ptr(), member.len());
        }
        Self(header)
    }

    pub(super) fn entry(&self) -> Scored<'_> {
        let Header { len, score, .. } = *self.header();
        // SAFETY: `new` wrote `len` bytes after the header, and they live as long as any handle.
        let member = unsafe {
            std::slice::from_raw_parts(self.0.add(1).cast::<u8>().as_ptr(), len as usize)
        };
        Scored { score, member }
    }

    pub(super) fn key(&self) -> &[u8] {
        self.entry().member
    }

    pub(super) fn prefetch(&self) {
        memory::prefetch(self.0.as_ptr());
    }

    pub(super) fn score(&self) -> Score {
        self.header().score
    }

    /// Whether both share one allocation. Reads neither.
    pub(super) fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    pub(crate) fn heap_size(&self) -> usize {
        allocation_size(layout(self.header().len).size())
    }

    fn header(&self) -> &Header {
        // SAFETY: `new` wrote the header, and it lives as long as any handle.
        unsafe { self.0.as_ref() }
    }
}

fn layout(len: u32) -> Layout {
    Layout::from_size_align(size_of::<Header>().saturating_add(len as usize), align_of::<Header>())
        .expect("a member fits in memory")
}

impl Clone for Member {
    fn clone(&self) -> Self {
        self.header().holders.join();
        Self(self.0)
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        // SAFETY: this is a handle, and the size never changes. After the last handle nothing
        // points to the block, which `new` allocated with the same layout.
        unsafe {
            let holders = &raw const (*self.0.as_ptr()).holders;
            if let Some(_last) = Holders::leave(holders, || self.heap_size()) {
                alloc::dealloc(self.0.as_ptr().cast(), layout(self.header().len));
            }
        }
    }
}

/// The index's handle, which is the member's owner. The tree's handles only point to it, and are
/// best dropped first.
pub(crate) struct Indexed(pub(super) Member);

impl Deref for Indexed {
    type Target = Member;

    fn deref(&self) -> &Member {
        &self.0
    }
}

impl Item for Indexed {
    fn key(&self) -> &[u8] {
        self.0.key()
    }

    fn prefetch(&self) {
        self.0.prefetch();
    }
}

impl Piece for Indexed {
    fn disown(&self) {
        self.header().holders.disown(self.heap_size());
    }
}

impl Clone for Indexed {
    fn clone(&self) -> Self {
        Self(if memory::is_lending() { self.0.clone() } else { Member::new(self.entry()) })
    }
}

impl Drop for Indexed {
    fn drop(&mut self) {
        if self.header().holders.is_left_to_loans() {
            self.disown();
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_owner_reads_what_was_written(
            bytes in prop::collection::vec(any::<u8>(), 0..100),
            score in any::<u64>(),
            clones in 0..5u32,
        ) {
            let entry = Scored { score: score.into(), member: &bytes };
            let first = Member::new(entry);
            let mut owners: Vec<_> = (0..clones).map(|_| first.clone()).collect();
            owners.push(first);
            while let Some(owner) = owners.pop() {
                prop_assert_eq!(owner.entry(), entry);
                prop_assert_eq!(owner.header().holders.is_sole(), owners.is_empty());
            }
        }
    }

    #[test]
    fn sixteen_bytes_take_thirty_two() {
        assert_eq!(Member::new(Scored { score: Score::ONE, member: &[7; 16] }).heap_size(), 32);
    }
}
