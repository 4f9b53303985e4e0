//! The pieces of a large value, which it shares with its loans.
//!
//! A piece has one owner, the value that it is part of, and any number of borrowers. When the owner
//! drops it or replaces it with a copy while it is borrowed, the piece is *disowned*: its size is set
//! aside, until the last borrower frees it. So for `maxmemory` a write or a deletion has the same
//! effect with a loan as without.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{self, AtomicU32, Ordering};

use super::aside::{is_lending, lending};
use super::{allocation_size, set_aside};

/// A part of a value. Its clone is a whole copy, unless it is made for a [`super::Loan`].
pub trait Piece: Clone {
    /// The heap bytes that even a loan's clone has a copy of.
    fn own_size(&self) -> usize {
        0
    }

    /// Disowns everything that a loan's clone would share with this.
    fn disown(&self) {}
}

impl Piece for Vec<u8> {
    fn own_size(&self) -> usize {
        allocation_size(self.capacity())
    }
}

/// How many handles a block has, and whether it is disowned.
pub(crate) struct Holders(AtomicU32);

impl Holders {
    const DISOWNED: u32 = 1 << 31;

    pub(crate) const fn one() -> Self {
        Self(AtomicU32::new(1))
    }

    /// Whether the caller is the owner, and no other handle exists or can come to.
    #[inline]
    pub(crate) fn is_sole(&self) -> bool {
        self.0.load(Ordering::Acquire) == 1
    }

    /// Whether dropping the caller's handle takes the block from its owner, and leaves it alive.
    #[inline]
    pub(crate) fn is_left_to_loans(&self) -> bool {
        !self.is_sole() && !is_lending()
    }

    #[inline]
    pub(crate) fn join(&self) {
        // A count that wrapped would free the block under its holders.
        if self.0.fetch_add(1, Ordering::Relaxed) & !Self::DISOWNED > Self::DISOWNED / 2 {
            std::process::abort();
        }
    }

    /// Sets the block's size aside, the first time.
    pub(crate) fn disown(&self, size: usize) {
        if self.0.fetch_or(Self::DISOWNED, Ordering::Relaxed) & Self::DISOWNED == 0 {
            set_aside(size as isize);
        }
    }

    /// Gives up a handle. If that was the last, the caller is to free the block and then drop the
    /// result; otherwise it may not touch the block again.
    ///
    /// # Safety
    ///
    /// The caller must have a handle, and `size` must say what it said to [`Self::disown`]. This takes
    /// a pointer because another thread may free the block before the call returns.
    #[inline]
    pub(crate) unsafe fn leave(this: *const Self, size: impl FnOnce() -> usize) -> Option<Last> {
        // SAFETY: the caller's handle keeps the block alive up to the subtraction, which is the last use.
        let count = unsafe { &(*this).0 };
        if count.load(Ordering::Acquire) == 1 {
            return Some(Last(0));
        }
        let before = count.fetch_sub(1, Ordering::Release);
        (before & !Self::DISOWNED == 1).then(|| {
            // Orders every other holder's reads before the free.
            atomic::fence(Ordering::Acquire);
            Last(if before & Self::DISOWNED == 0 { 0 } else { size() })
        })
    }
}

/// Puts back what was set aside for a block that has been freed.
pub(crate) struct Last(usize);

impl Drop for Last {
    #[inline]
    fn drop(&mut self) {
        if self.0 > 0 {
            set_aside(-(self.0 as isize));
        }
    }
}

#[repr(C)]
struct Block<T> {
    holders: Holders,
    piece: T,
}

/// A handle to a piece in a block of its own, which is copied on a write if a loan has it too.
pub struct Shared<T: Piece>(NonNull<Block<T>>, PhantomData<Block<T>>);

// SAFETY: as for `Arc`: handles on several threads read the piece, and any of them may drop it.
unsafe impl<T: Piece + Send + Sync> Send for Shared<T> {}
// SAFETY: as for Send.
unsafe impl<T: Piece + Send + Sync> Sync for Shared<T> {}

impl<T: Piece> Shared<T> {
    /// Without what the piece points to.
    pub(crate) const BLOCK_SIZE: usize = size_of::<Block<T>>();

    pub fn new(piece: T) -> Self {
        let block = Box::new(Block { holders: Holders::one(), piece });
        Self(Box::leak(block).into(), PhantomData)
    }

    #[inline]
    fn block(&self) -> &Block<T> {
        // SAFETY: the block lives as long as any handle.
        unsafe { self.0.as_ref() }
    }

    /// Heap bytes of the piece, without the pieces below it.
    pub fn piece_size(&self) -> usize {
        allocation_size(Self::BLOCK_SIZE) + T::own_size(self)
    }

    /// The piece, unless a loan has it too.
    #[inline]
    pub(crate) fn get_mut(&mut self) -> Option<&mut T> {
        self.block().holders.is_sole().then(|| self.make_mut())
    }

    #[inline]
    pub fn make_mut(&mut self) -> &mut T {
        if !self.block().holders.is_sole() {
            self.leave_to_loans();
        }
        // SAFETY: the handle was the only one, or is to a new block, and `&mut self` keeps another
        // from being made.
        unsafe { &mut self.0.as_mut().piece }
    }

    /// The copy takes over the pieces below, so only this one is disowned.
    #[cold]
    fn leave_to_loans(&mut self) {
        self.block().holders.disown(self.piece_size());
        lending(|| *self = Self::new(T::clone(self)));
    }

    #[cfg(test)]
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T: Piece> Piece for Shared<T> {
    fn disown(&self) {
        self.block().holders.disown(self.piece_size());
        T::disown(self);
    }
}

impl<T: Piece> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.block().piece
    }
}

impl<T: Piece + Default> Default for Shared<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Piece> Clone for Shared<T> {
    fn clone(&self) -> Self {
        if !is_lending() {
            return Self::new(T::clone(self));
        }
        self.block().holders.join();
        Self(self.0, PhantomData)
    }
}

impl<T: Piece> Drop for Shared<T> {
    fn drop(&mut self) {
        if self.block().holders.is_left_to_loans() {
            self.disown();
        }
        // SAFETY: this is a handle, and a piece does not change once it is disowned. After the last
        // handle nothing points to the block, which `new` made as a box.
        unsafe {
            let holders = &raw const (*self.0.as_ptr()).holders;
            if let Some(_last) = Holders::leave(holders, || self.piece_size()) {
                drop(Box::from_raw(self.0.as_ptr()));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::memory::Loan;

    #[derive(Clone)]
    struct Row(Vec<Shared<Vec<u8>>>);

    impl Piece for Row {
        fn disown(&self) {
            self.0.iter().for_each(Piece::disown);
        }
    }

    fn read(row: &Row) -> Vec<Vec<u8>> {
        row.0.iter().map(|cell| cell.to_vec()).collect()
    }

    proptest! {
        #[test]
        fn each_loan_and_copy_keeps_what_it_was_given(steps in vec((0..6u8, any::<u8>()), 1..80)) {
            let (mut row, mut model) = (Shared::new(Row(Vec::new())), Vec::<Vec<u8>>::new());
            let mut loans = Vec::new();
            for (action, byte) in steps {
                let at = usize::from(byte).checked_rem(model.len());
                match (action, at) {
                    (0, Some(at)) => {
                        row.make_mut().0[at].make_mut().push(byte);
                        model[at].push(byte);
                    }
                    (1, Some(at)) => drop((row.make_mut().0.remove(at), model.remove(at))),
                    (2, _) => {
                        loans.push((Loan::of(&row), model.clone()));
                        prop_assert!(row.get_mut().is_none());
                    }
                    (3, _) if !loans.is_empty() => drop(loans.remove(usize::from(byte) % loans.len())),
                    (4, _) => {
                        row = row.clone();
                        let mut cells = row.get_mut().unwrap().0.iter_mut();
                        prop_assert!(cells.all(|cell| cell.get_mut().is_some()));
                    }
                    _ => {
                        row.make_mut().0.push(Shared::new(vec![byte]));
                        model.push(vec![byte]);
                    }
                }
                prop_assert_eq!(&read(&row), &model);
                prop_assert!(loans.iter().all(|(loan, then)| read(loan) == *then));
            }
        }
    }
}
