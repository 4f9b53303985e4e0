//! A key with everything that belongs to it, in one allocation behind one word.
//!
//! ```text
//! header   8 bytes    flags, the record of use, and two lengths
//! deadline 8 bytes    if TIMED
//! object   24 bytes   if OBJECT
//! length   8 bytes    if the key is too long for the header
//! key                 or a handle to it, if it is so large that loans should share it
//! inline bytes        unless OBJECT: a short string or, if HASH, a small packed hash
//! ```
//!
//! A 16-byte key with a 32-byte value fits a 64-byte block, with or without a deadline.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::slice;

use crate::access::{self, Access};
use crate::hash::{Hash, HashRef};
use crate::memory::{self, Piece, Shared};
use crate::string::{RawString, Str};
use crate::table::Item;
use crate::time::UnixMillis;
use crate::value::{Collection, Object, Value};

const ACCESS: u32 = (1 << access::BITS) - 1;
const TIMED: u32 = 1 << access::BITS;
const OBJECT: u32 = TIMED << 1;
/// The running snapshot is to skip this entry when it gets there.
const SKIP: u32 = TIMED << 2;
const HASH: u32 = TIMED << 3;

const LONG_KEY: u8 = u8::MAX;
/// Strings and keys from this size on get a buffer of their own, so that loans can share it.
const INLINE_LIMIT: usize = 16 * 1024;
/// Each write copies an inline hash out and back, which must cost less than the cache miss it saves.
const INLINE_HASH_LIMIT: usize = 512;
const WORD: usize = 8;

type LargeKey = Shared<Vec<u8>>;

const _: () = assert!(align_of::<Object>() <= WORD && size_of::<Object>().is_multiple_of(WORD));
const _: () = assert!(size_of::<UnixMillis>() == WORD && size_of::<LargeKey>() <= WORD);

#[repr(C, align(8))]
struct Header {
    bits: u32,
    inline_len: u16,
    key_len: u8,
}

/// Points to a block laid out as its header says, with every part initialised. `TIMED`, `OBJECT`
/// and the lengths are fixed for the life of a block: changing one builds a new block.
pub struct Entry(NonNull<Header>);

// SAFETY: an entry owns its block, which holds bytes, and perhaps an `Object` and a `LargeKey`.
unsafe impl Send for Entry where Object: Send {}
// SAFETY: a shared entry gives out only shared references to those.
unsafe impl Sync for Entry where Object: Sync {}

#[inline]
fn object_offset(bits: u32) -> usize {
    size_of::<Header>() + if bits & TIMED != 0 { WORD } else { 0 }
}

/// Where the fixed-size parts end.
#[inline]
fn tail_offset(bits: u32) -> usize {
    object_offset(bits) + if bits & OBJECT != 0 { size_of::<Object>() } else { 0 }
}

/// The room that a key of this length takes in the block.
#[inline]
fn key_room(len: usize) -> usize {
    if len < INLINE_LIMIT { len } else { WORD }
}

#[inline]
fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, WORD).expect("the parts are already in memory")
}

fn inline_form(object: &Object) -> Option<&[u8]> {
    Hash::of(object)?.packed_bytes().filter(|bytes| (1..=INLINE_HASH_LIMIT).contains(&bytes.len()))
}

impl Entry {
    /// An entry that holds a copy of `string`.
    #[inline]
    pub fn string(key: &[u8], string: &[u8], deadline: Option<UnixMillis>) -> Self {
        if string.len() < INLINE_LIMIT {
            Self::build(0, key, string, None, deadline)
        } else {
            Self::object(key, Object::String(string.to_vec().into()), deadline)
        }
    }

    pub fn object(key: &[u8], object: Object, deadline: Option<UnixMillis>) -> Self {
        match inline_form(&object) {
            Some(bytes) => Self::build(HASH, key, bytes, None, deadline),
            None => Self::build(0, key, &[], Some(object), deadline),
        }
    }

    /// `kept` gives the record of use, and the `SKIP` and `HASH` flags.
    #[inline]
    fn build(
        kept: u32,
        key: &[u8],
        string: &[u8],
        object: Option<Object>,
        deadline: Option<UnixMillis>,
    ) -> Self {
        Self::build_sharing(kept, key, None, string, object, deadline)
    }

    /// `large_key` is `key`, if that is large and has a buffer already.
    #[inline]
    fn build_sharing(
        kept: u32,
        key: &[u8],
        large_key: Option<LargeKey>,
        string: &[u8],
        object: Option<Object>,
        deadline: Option<UnixMillis>,
    ) -> Self {
        let bits = kept & (ACCESS | SKIP | HASH)
            | deadline.map_or(0, |_| TIMED)
            | object.as_ref().map_or(0, |_| OBJECT);
        let inline_len = u16::try_from(string.len()).expect("the string is below the inline limit");
        let key_len = u8::try_from(key.len()).unwrap_or(LONG_KEY);
        let key_offset = tail_offset(bits) + if key_len == LONG_KEY { WORD } else { 0 };
        let layout = layout(key_offset + key_room(key.len()) + string.len());
        // SAFETY: the layout is not empty, and has room for each part that `bits` and the lengths
        // announce. The block is aligned to a word, and so are the offsets of all typed parts.
        unsafe {
            let Some(block) = NonNull::new(alloc::alloc(layout)) else {
                alloc::handle_alloc_error(layout)
            };
            block.cast().write(Header { bits, inline_len, key_len });
            if let Some(deadline) = deadline {
                block.add(size_of::<Header>()).cast().write(deadline);
            }
            if let Some(object) = object {
                block.add(object_offset(bits)).cast().write(object);
            }
            if key_len == LONG_KEY {
                block.add(tail_offset(bits)).cast().write(key.len());
            }
            let tail = block.add(key_offset).as_ptr();
            if key.len() < INLINE_LIMIT {
                tail.copy_from_nonoverlapping(key.as_ptr(), key.len());
            } else {
                tail.cast::<LargeKey>().write(large_key.unwrap_or_else(|| Shared::new(key.into())));
            }
            tail.add(key_room(key.len())).copy_from_nonoverlapping(string.as_ptr(), string.len());
            Self(block.cast())
        }
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: every block starts with a header, and lives as long as `self`.
        unsafe { self.0.as_ref() }
    }

    /// Replaces the `mask` bits, which must not include `TIMED` or `OBJECT`.
    #[inline]
    fn set_bits(&mut self, mask: u32, bits: u32) {
        let mask = mask & (ACCESS | SKIP);
        // SAFETY: as in `header`, and `&mut self` makes the access exclusive.
        let header = unsafe { self.0.as_mut() };
        header.bits = header.bits & !mask | bits & mask;
    }

    #[inline]
    fn part<T>(&self, offset: usize) -> *mut T {
        self.0.as_ptr().wrapping_byte_add(offset).cast()
    }

    /// The key's offset and length.
    #[inline]
    fn key_span(&self) -> (usize, usize) {
        let offset = tail_offset(self.header().bits);
        match self.header().key_len {
            // SAFETY: a long key's length stands before it.
            LONG_KEY => (offset + WORD, unsafe { *self.part(offset) }),
            len => (offset, len.into()),
        }
    }

    /// The offset and length of the inline bytes. There are none in an entry with an object.
    #[inline]
    fn inline_span(&self) -> (usize, usize) {
        let (offset, len) = self.key_span();
        (offset + key_room(len), self.header().inline_len.into())
    }

    fn size(&self) -> usize {
        let (offset, len) = self.inline_span();
        offset + len
    }

    #[inline]
    fn large_key(&self) -> Option<&LargeKey> {
        let (offset, len) = self.key_span();
        // SAFETY: a handle stands in place of a key of this length, and lives as long as `self`.
        (len >= INLINE_LIMIT).then(|| unsafe { &*self.part(offset) })
    }

    /// Whether all of it is in one block, which a loan could only copy.
    #[inline]
    pub fn is_flat(&self) -> bool {
        self.as_object().is_none() && self.large_key().is_none()
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        if let Some(key) = self.large_key() {
            return key;
        }
        let (offset, len) = self.key_span();
        // SAFETY: the span lies in the block, which lives as long as `self`.
        unsafe { slice::from_raw_parts(self.part(offset), len) }
    }

    #[inline]
    fn inline_bytes(&self) -> &[u8] {
        let (offset, len) = self.inline_span();
        // SAFETY: the span lies in the block, which lives as long as `self`.
        unsafe { slice::from_raw_parts(self.part(offset), len) }
    }

    /// The bytes of a short string, to overwrite in place.
    #[inline]
    pub fn inline_string_mut(&mut self) -> Option<&mut [u8]> {
        let (offset, len) = self.inline_span();
        // SAFETY: as in `inline_bytes`, and `&mut self` makes the access exclusive.
        (self.header().bits & (OBJECT | HASH) == 0)
            .then(|| unsafe { slice::from_raw_parts_mut(self.part(offset), len) })
    }

    #[inline]
    pub fn deadline(&self) -> Option<UnixMillis> {
        // SAFETY: a timed block has its deadline after the header.
        (self.header().bits & TIMED != 0).then(|| unsafe { *self.part(size_of::<Header>()) })
    }

    /// A key lives through the millisecond of its deadline.
    #[inline]
    pub fn is_expired(&self, now: UnixMillis) -> bool {
        self.deadline().is_some_and(|deadline| deadline < now)
    }

    #[inline]
    pub fn as_object(&self) -> Option<&Object> {
        let bits = self.header().bits;
        // SAFETY: the flag says that an object is there, and it lives as long as `self`.
        (bits & OBJECT != 0).then(|| unsafe { &*self.part(object_offset(bits)) })
    }

    #[inline]
    pub fn as_object_mut(&mut self) -> Option<&mut Object> {
        let bits = self.header().bits;
        // SAFETY: as in `as_object`, and `&mut self` makes the access exclusive.
        (bits & OBJECT != 0).then(|| unsafe { &mut *self.part(object_offset(bits)) })
    }

    #[inline]
    pub fn value(&self) -> Value<'_> {
        match self.as_object() {
            Some(object) => object.view(),
            None if self.is_inline_hash() => {
                Value::Hash(HashRef::from_packed_bytes(self.inline_bytes()))
            }
            None => Value::String(Str::Inline(self.inline_bytes())),
        }
    }

    #[inline]
    pub(crate) fn is_inline_hash(&self) -> bool {
        self.header().bits & HASH != 0
    }

    /// Makes an inline hash an object, so that it can be changed.
    pub fn expand(&mut self) {
        if self.is_inline_hash() {
            let object = Hash::from_packed_bytes(self.inline_bytes()).into_object();
            *self = Self::build(
                self.header().bits & !HASH,
                self.key(),
                &[],
                Some(object),
                self.deadline(),
            );
        }
    }

    /// The inverse of [`Self::expand`], if the value is a hash that is small enough.
    #[inline]
    pub fn compact(&mut self) {
        if let Some(bytes) = self.as_object().and_then(inline_form) {
            *self =
                Self::build(self.header().bits | HASH, self.key(), bytes, None, self.deadline());
        }
    }

    /// The string as a growable buffer, which first moves a short one out of the entry.
    pub fn raw_string_mut(&mut self) -> Option<&mut RawString> {
        if self.header().bits & (OBJECT | HASH) == 0 {
            let object = Object::String(self.inline_bytes().to_vec().into());
            *self = Self::build(self.header().bits, self.key(), &[], Some(object), self.deadline());
        }
        if let Some(Object::String(string)) = self.as_object_mut() { Some(string) } else { None }
    }

    /// Moves the object out, and leaves a placeholder that needs no allocation.
    fn take_object(&mut self) -> Option<Object> {
        self.as_object_mut()
            .map(|object| std::mem::replace(object, Object::Hash(Default::default())))
    }

    #[inline]
    pub fn set_deadline(&mut self, deadline: Option<UnixMillis>) {
        match (self.deadline(), deadline) {
            (None, None) => {}
            // SAFETY: a timed block has its deadline after the header.
            (Some(_), Some(deadline)) => unsafe { *self.part(size_of::<Header>()) = deadline },
            _ => {
                let object = self.take_object();
                *self = Self::build(
                    self.header().bits,
                    self.key(),
                    self.inline_bytes(),
                    object,
                    deadline,
                );
            }
        }
    }

    /// The same value, deadline and record of use under another key.
    pub fn renamed(mut self, key: &[u8]) -> Self {
        let object = self.take_object();
        Self::build(self.header().bits, key, self.inline_bytes(), object, self.deadline())
    }

    #[inline]
    pub fn access(&self) -> Access {
        Access(self.header().bits & ACCESS)
    }

    #[inline]
    pub fn set_access(&mut self, access: Access) {
        self.set_bits(ACCESS, access.0);
    }

    #[inline]
    pub(crate) fn is_skipped(&self) -> bool {
        self.header().bits & SKIP != 0
    }

    #[inline]
    pub(crate) fn set_skipped(&mut self, skipped: bool) {
        self.set_bits(SKIP, if skipped { SKIP } else { 0 });
    }

    /// Heap bytes of the key and the value; see [`Value::heap_size`] for `samples`.
    pub fn heap_size(&self, samples: usize) -> usize {
        let object = self.as_object().map_or(0, |object| object.view().heap_size(samples));
        let key = self.large_key().map_or(0, |key| LargeKey::BLOCK_SIZE + Vec::own_size(key));
        memory::allocation_size(self.size()) + key + object
    }
}

impl Item for Entry {
    #[inline]
    fn key(&self) -> &[u8] {
        self.key()
    }

    #[inline]
    fn prefetch(&self) {
        memory::prefetch(self.0.as_ptr());
        memory::prefetch(self.part::<u8>(64));
    }

    #[inline]
    fn deadline(&self) -> Option<UnixMillis> {
        self.deadline()
    }
}

/// Entries are lent one by one, and the segments of a keyspace never.
impl Piece for Entry {}

impl Clone for Entry {
    fn clone(&self) -> Self {
        let (key, object) = (self.large_key().cloned(), self.as_object().cloned());
        Self::build_sharing(
            self.header().bits,
            self.key(),
            key,
            self.inline_bytes(),
            object,
            self.deadline(),
        )
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        let layout = layout(self.size());
        // SAFETY: the object and the key are not used again, and `build` allocated the block with this layout.
        unsafe {
            if let Some(object) = self.as_object_mut() {
                std::ptr::drop_in_place(object);
            }
            if self.large_key().is_some() {
                std::ptr::drop_in_place(self.part::<LargeKey>(self.key_span().0));
            }
            alloc::dealloc(self.0.as_ptr().cast(), layout);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[derive(Clone, Debug)]
    enum Step {
        Deadline(Option<i64>),
        Rename(Vec<u8>),
        Append(u8),
        Overwrite(u8),
        Touch(u32),
        Clone,
    }

    fn bytes() -> impl Strategy<Value = Vec<u8>> {
        let len = prop_oneof![0..4usize, 253..258usize, INLINE_LIMIT - 1..INLINE_LIMIT + 1];
        (len, any::<u8>()).prop_map(|(len, byte)| vec![byte; len])
    }

    fn step() -> impl Strategy<Value = Step> {
        prop_oneof![
            any::<Option<i64>>().prop_map(Step::Deadline),
            bytes().prop_map(Step::Rename),
            any::<u8>().prop_map(Step::Append),
            any::<u8>().prop_map(Step::Overwrite),
            (0..=ACCESS).prop_map(Step::Touch),
            Just(Step::Clone),
        ]
    }

    proptest! {
        #[test]
        fn keeps_each_part_through_every_change(mut key in bytes(), mut string in bytes(), steps in vec(step(), 1..8)) {
            let mut entry = Entry::string(&key, &string, None);
            let (mut deadline, mut access) = (None, Access(0));
            for step in steps {
                let (loan, lent) = (memory::Loan::of(&entry), (key.clone(), string.clone()));
                prop_assert_eq!(loan.key().as_ptr() == entry.key().as_ptr(), key.len() >= INLINE_LIMIT);
                match step {
                    Step::Deadline(at) => {
                        deadline = at.map(UnixMillis);
                        entry.set_deadline(deadline);
                    }
                    Step::Rename(new) => (entry, key) = (entry.renamed(&new), new),
                    Step::Append(byte) => {
                        entry.raw_string_mut().unwrap().make_mut().push(byte);
                        string.push(byte);
                    }
                    Step::Overwrite(byte) => if let Some(inline) = entry.inline_string_mut() {
                        inline.fill(byte);
                        string.fill(byte);
                    },
                    Step::Touch(bits) => {
                        access = Access(bits);
                        entry.set_access(access);
                    }
                    Step::Clone => entry = entry.clone(),
                }
                prop_assert_eq!((entry.key(), entry.deadline(), entry.access()), (&key[..], deadline, access));
                prop_assert!(matches!(entry.value(), Value::String(held) if *held == string[..]));
                prop_assert_eq!(loan.key(), lent.0);
                prop_assert!(matches!(loan.value(), Value::String(held) if *held == lent.1[..]));
            }
        }
    }

    #[test]
    fn a_small_hash_lives_inside_its_entry() {
        let mut entry = Entry::object(&[0; 16], Hash::default().into_object(), None);
        for fields in 1..40u8 {
            entry.expand();
            let hash = entry.as_object_mut().and_then(Hash::of_mut).unwrap();
            hash.insert(&[fields; 6], &[fields; 10], Default::default());
            entry.compact();
            entry.set_deadline(Some(UnixMillis(1)).filter(|_| fields % 2 == 0));
            entry = entry.clone().renamed(&[fields; 16]);

            assert_eq!(entry.is_inline_hash(), fields <= 28);
            assert!(entry.inline_string_mut().is_none() && entry.raw_string_mut().is_none());
            let Value::Hash(hash) = entry.value() else { panic!("not a hash") };
            assert_eq!((hash.len(), hash.get(&[1; 6])), (fields.into(), Some(&[1; 10][..])));
            assert!(fields != 10 || entry.heap_size(0) == 224);
        }
    }

    #[test]
    fn a_typical_key_fits_one_cache_line() {
        assert_eq!(Entry::string(&[0; 16], &[0; 32], Some(UnixMillis(1))).heap_size(0), 64);
    }
}
