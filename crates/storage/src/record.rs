//! A key and a value in one allocation behind one word: a hash's field, or a set's member.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::slice;

use crate::memory;
use crate::table::Item;

/// A first byte that announces two whole `usize` lengths, in place of one byte for each.
const LONG: u8 = u8::MAX;
const LONG_HEADER: usize = 1 + size_of::<[usize; 2]>();

/// Points to the two lengths, the key and the value, all initialised and owned by this record.
pub(crate) struct Record(NonNull<u8>);

// SAFETY: a record owns its bytes, as a `Box<[u8]>` does.
unsafe impl Send for Record {}
// SAFETY: a shared record gives out only shared bytes.
unsafe impl Sync for Record {}

fn layout(size: usize) -> Layout {
    Layout::array::<u8>(size).expect("the parts are already in memory")
}

impl Record {
    pub(crate) fn new(key: &[u8], value: &[u8]) -> Self {
        let short = key.len() < usize::from(LONG) && value.len() <= usize::from(u8::MAX);
        let header = if short { 2 } else { LONG_HEADER };
        let layout = layout(header + key.len() + value.len());
        // SAFETY: the layout is not empty, and the writes below fill it exactly.
        unsafe {
            let Some(start) = NonNull::new(alloc::alloc(layout)) else {
                alloc::handle_alloc_error(layout)
            };
            if short {
                start.cast().write([key.len() as u8, value.len() as u8]);
            } else {
                start.write(LONG);
                start.add(1).cast().write_unaligned([key.len(), value.len()]);
            }
            let body = start.add(header).as_ptr();
            body.copy_from_nonoverlapping(key.as_ptr(), key.len());
            body.add(key.len()).copy_from_nonoverlapping(value.as_ptr(), value.len());
            Self(start)
        }
    }

    /// The lengths of the header, the key and the value.
    #[inline]
    fn lengths(&self) -> (usize, usize, usize) {
        // SAFETY: `new` wrote the header in the form that its first byte announces.
        unsafe {
            match self.0.read() {
                LONG => {
                    let [key, value] = self.0.add(1).cast::<[usize; 2]>().read_unaligned();
                    (LONG_HEADER, key, value)
                }
                key => (2, key.into(), self.0.add(1).read().into()),
            }
        }
    }

    fn size(&self) -> usize {
        let (header, key, value) = self.lengths();
        header + key + value
    }

    #[inline]
    pub(crate) fn key(&self) -> &[u8] {
        let (header, key, _) = self.lengths();
        // SAFETY: the key follows the header, and lives as long as `self`.
        unsafe { slice::from_raw_parts(self.0.add(header).as_ptr(), key) }
    }

    #[inline]
    pub(crate) fn value(&self) -> &[u8] {
        let (header, key, value) = self.lengths();
        // SAFETY: the value follows the key, and lives as long as `self`.
        unsafe { slice::from_raw_parts(self.0.add(header + key).as_ptr(), value) }
    }

    /// Allocates only if the length changes.
    pub(crate) fn set_value(&mut self, new: &[u8]) {
        let (header, key, value) = self.lengths();
        if new.len() == value {
            // SAFETY: the old value is as long as `new`, which cannot borrow from `&mut self`.
            unsafe {
                self.0.add(header + key).as_ptr().copy_from_nonoverlapping(new.as_ptr(), value)
            }
        } else {
            *self = Self::new(self.key(), new);
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        memory::allocation_size(self.size())
    }
}

impl Item for Record {
    #[inline]
    fn key(&self) -> &[u8] {
        self.key()
    }

    #[inline]
    fn prefetch(&self) {
        memory::prefetch(self.0.as_ptr());
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        Self::new(self.key(), self.value())
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        // SAFETY: `new` allocated the block with this layout, and nothing else owns it.
        unsafe { alloc::dealloc(self.0.as_ptr(), layout(self.size())) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn bytes() -> impl Strategy<Value = Vec<u8>> {
        prop_oneof![vec(any::<u8>(), 0..3), vec(any::<u8>(), 253..258)]
    }

    proptest! {
        #[test]
        fn behaves_as_a_pair(key in bytes(), first in bytes(), second in bytes()) {
            let mut record = Record::new(&key, &first);
            let copy = record.clone();
            record.set_value(&second);
            prop_assert_eq!((copy.key(), copy.value()), (&key[..], &first[..]));
            prop_assert_eq!((record.key(), record.value()), (&key[..], &second[..]));
        }
    }
}
