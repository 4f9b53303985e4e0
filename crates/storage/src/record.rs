//! A key and a value in one allocation behind one word: a hash's field, or a set's member.
//!
//! A short record starts with a byte for each length, and is copied with its segment. A long one
//! has a count of holders too, and a loan shares it, so that copying a segment takes bounded time.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::slice;

use crate::memory::{self, Holders, Piece};
use crate::table::Item;

const SHORT_HEADER: usize = 2;
/// A first byte that announces a [`LongHeader`].
const LONG: u8 = u8::MAX;

#[repr(C)]
struct LongHeader {
    mark: u8,
    key_len: Length,
    value_len: Length,
    holders: Holders,
}

const LONG_HEADER: usize = size_of::<LongHeader>();
const _: () = assert!(LONG_HEADER == 16);

/// Up to a terabyte.
#[derive(Clone, Copy)]
struct Length([u8; 5]);

impl Length {
    fn new(len: usize) -> Self {
        let [low @ .., 0, 0, 0] = (len as u64).to_le_bytes() else {
            panic!("a field or value of a terabyte")
        };
        Self(low)
    }

    #[inline]
    fn get(self) -> usize {
        let [a, b, c, d, e] = self.0;
        u64::from_le_bytes([a, b, c, d, e, 0, 0, 0]) as usize
    }
}

/// Points to a header, the key and the value, all initialised.
pub(crate) struct Record(NonNull<u8>);

// SAFETY: the count of holders is atomic, and the bytes change only through their sole handle.
unsafe impl Send for Record {}
// SAFETY: a shared record gives out only shared bytes.
unsafe impl Sync for Record {}

#[inline]
fn layout(header: usize, body: usize) -> Layout {
    let align = if header == LONG_HEADER { align_of::<LongHeader>() } else { 1 };
    Layout::from_size_align(header + body, align).expect("the parts are already in memory")
}

impl Record {
    pub(crate) fn new(key: &[u8], value: &[u8]) -> Self {
        let short = key.len() < usize::from(LONG) && value.len() <= usize::from(u8::MAX);
        let header = if short { SHORT_HEADER } else { LONG_HEADER };
        let layout = layout(header, key.len() + value.len());
        // SAFETY: the layout is not empty, is aligned for the header, and the writes fill it exactly.
        unsafe {
            let Some(start) = NonNull::new(alloc::alloc(layout)) else {
                alloc::handle_alloc_error(layout)
            };
            if short {
                start.cast().write([key.len() as u8, value.len() as u8]);
            } else {
                start.cast().write(LongHeader {
                    mark: LONG,
                    key_len: Length::new(key.len()),
                    value_len: Length::new(value.len()),
                    holders: Holders::one(),
                });
            }
            let body = start.add(header).as_ptr();
            body.copy_from_nonoverlapping(key.as_ptr(), key.len());
            body.add(key.len()).copy_from_nonoverlapping(value.as_ptr(), value.len());
            Self(start)
        }
    }

    #[inline]
    fn long_header(&self) -> Option<&LongHeader> {
        // SAFETY: `new` wrote the header that its first byte announces, and it lives as long as `self`.
        unsafe { (self.0.read() == LONG).then(|| self.0.cast().as_ref()) }
    }

    /// The lengths of the header, the key and the value.
    #[inline]
    fn lengths(&self) -> (usize, usize, usize) {
        if let Some(header) = self.long_header() {
            return (LONG_HEADER, header.key_len.get(), header.value_len.get());
        }
        // SAFETY: the record is a short one.
        let [key, value] = unsafe { self.0.cast::<[u8; SHORT_HEADER]>().read() };
        (SHORT_HEADER, key.into(), value.into())
    }

    #[inline]
    fn layout(&self) -> Layout {
        let (header, key, value) = self.lengths();
        layout(header, key + value)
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

    /// Allocates only if the length changes, or a loan has the old value.
    pub(crate) fn set_value(&mut self, new: &[u8]) {
        let (header, key, value) = self.lengths();
        if new.len() == value && self.long_header().is_none_or(|it| it.holders.is_sole()) {
            // SAFETY: there is no other handle. The old value is as long as `new`, which cannot
            // borrow from `&mut self`.
            unsafe {
                self.0.add(header + key).as_ptr().copy_from_nonoverlapping(new.as_ptr(), value)
            }
        } else {
            *self = Self::new(self.key(), new);
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        memory::allocation_size(self.layout().size())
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

impl Piece for Record {
    fn own_size(&self) -> usize {
        if self.long_header().is_some() { 0 } else { self.heap_size() }
    }

    fn disown(&self) {
        if let Some(header) = self.long_header() {
            header.holders.disown(self.heap_size());
        }
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        let Some(header) = self.long_header().filter(|_| memory::is_lending()) else {
            return Self::new(self.key(), self.value());
        };
        header.holders.join();
        Self(self.0)
    }
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        let layout = self.layout();
        let Some(LongHeader { holders, .. }) = self.long_header() else {
            // SAFETY: `new` allocated the block with this layout, and a short one has one handle.
            return unsafe { alloc::dealloc(self.0.as_ptr(), layout) };
        };
        if holders.is_left_to_loans() {
            self.disown();
        }
        // SAFETY: this is a handle, and the size never changes. After the last handle nothing
        // points to the block, which `new` allocated with this layout.
        unsafe {
            if let Some(_last) = Holders::leave(holders, || self.heap_size()) {
                alloc::dealloc(self.0.as_ptr(), layout);
            }
        }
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
            let (copy, loan) = (record.clone(), memory::Loan::of(&record));
            prop_assert_ne!(copy.0, record.0);
            prop_assert_eq!(loan.0 == record.0, key.len() > 254 || first.len() > 255);
            record.set_value(&second);
            prop_assert_eq!((copy.key(), copy.value()), (&key[..], &first[..]));
            prop_assert_eq!((record.key(), record.value()), (&key[..], &second[..]));
            drop(record);
            prop_assert_eq!((loan.key(), loan.value()), (&key[..], &first[..]));
        }
    }
}
