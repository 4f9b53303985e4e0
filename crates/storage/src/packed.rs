//! A short sequence of byte strings in one allocation of exactly their size.
//!
//! The bytes are an element count, then each element after its length. A length takes seven bits
//! to the byte, low bits first, so a string under 128 bytes costs one byte more than itself. An
//! empty sequence allocates nothing.

use std::mem;

const HEADER: usize = size_of::<u32>();

/// However high the settings are, a value leaves this encoding before it holds this many bytes.
/// That also keeps the count within its header.
const MAX_SIZE: usize = 1 << 30;

/// Marks a length byte that another follows.
const MORE: u8 = 0x80;

#[derive(Clone, Default)]
pub(crate) struct Packed(Box<[u8]>);

/// The place just before an element, or the end. A write spoils the positions after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position(usize);

/// The bytes of a [`Packed`], wherever they are kept.
#[derive(Clone, Copy)]
pub(crate) struct PackedRef<'a>(pub(crate) &'a [u8]);

impl<'a> PackedRef<'a> {
    pub(crate) fn len(self) -> usize {
        self.0.first_chunk().map_or(0, |count| u32::from_le_bytes(*count) as usize)
    }

    fn body(self) -> &'a [u8] {
        self.0.get(HEADER..).unwrap_or_default()
    }

    pub(crate) fn iter_from(self, position: Position) -> Iter<'a> {
        let body = self.body();
        Iter { rest: &body[position.0..], end: body.len() }
    }

    /// The elements taken two at a time.
    pub(crate) fn pairs(self) -> Pairs<'a> {
        Pairs(self.iter_from(Position(0)))
    }

    /// Finds `wanted` among the first elements of each group of `STRIDE`.
    pub(crate) fn find<const STRIDE: usize>(self, wanted: &[u8]) -> Option<Position> {
        let mut elements = self.iter_from(Position(0));
        loop {
            let position = elements.place();
            let element = elements.next()?;
            // Names tend to share a prefix, so the last byte rejects most without a call to memcmp.
            if element.last() == wanted.last() && element == wanted {
                return Some(position);
            }
            for _ in 1..STRIDE {
                elements.next();
            }
        }
    }

    pub(crate) fn to_packed(self) -> Packed {
        Packed(self.0.into())
    }
}

impl Packed {
    pub(crate) fn view(&self) -> PackedRef<'_> {
        PackedRef(&self.0)
    }

    pub(crate) fn len(&self) -> usize {
        self.view().len()
    }

    /// The size of the allocation.
    pub(crate) fn size(&self) -> usize {
        self.0.len()
    }

    /// Whether elements of `bytes` in all may still be added.
    pub(crate) fn has_room_for(&self, bytes: usize) -> bool {
        self.size().saturating_add(bytes) < MAX_SIZE
    }

    pub(crate) fn iter(&self) -> Iter<'_> {
        self.view().iter_from(Position(0))
    }

    pub(crate) fn find<const STRIDE: usize>(&self, wanted: &[u8]) -> Option<Position> {
        self.view().find::<STRIDE>(wanted)
    }

    pub(crate) fn append(&mut self, elements: &[&[u8]]) {
        self.splice(Position(self.view().body().len()), 0, elements);
    }

    /// Replaces the `remove` elements from `at` on, or all that there are, with `insert`.
    pub(crate) fn splice(&mut self, at: Position, remove: usize, insert: &[&[u8]]) {
        let mut removed = self.view().iter_from(at);
        let count = self.len() - removed.by_ref().take(remove).count() + insert.len();
        if count == 0 {
            *self = Self::default();
            return;
        }
        let start = HEADER + at.0;
        let inserted: usize = insert.iter().map(|element| encoded_size(element)).sum();
        self.move_tail(HEADER + removed.place().0, start + inserted);
        let mut gap = &mut self.0[start..];
        for element in insert {
            gap = encode(element, gap);
        }
        self.0[..HEADER].copy_from_slice(&(count as u32).to_le_bytes());
    }

    /// Resizes the allocation so that the bytes which start at `from` start at `to`.
    fn move_tail(&mut self, from: usize, to: usize) {
        if from == to {
            return;
        }
        let tail = from..self.0.len().max(HEADER);
        let size = to + tail.len();
        let mut bytes = Vec::from(mem::take(&mut self.0));
        if size > bytes.len() {
            bytes.reserve_exact(size - bytes.len());
            bytes.resize(size, 0);
        }
        bytes.copy_within(tail, to);
        bytes.truncate(size);
        self.0 = bytes.into_boxed_slice();
    }

    /// Builds the sequence with one allocation, by walking `elements` twice.
    pub(crate) fn from_elements(elements: impl Iterator<Item: AsRef<[u8]>> + Clone) -> Self {
        let (count, size) = elements.clone().fold((0u32, HEADER), |(count, size), element| {
            (count + 1, size + encoded_size(element.as_ref()))
        });
        if count == 0 {
            return Self::default();
        }
        let mut bytes = vec![0; size].into_boxed_slice();
        let (header, mut gap) = bytes.split_at_mut(HEADER);
        header.copy_from_slice(&count.to_le_bytes());
        for element in elements {
            gap = encode(element.as_ref(), gap);
        }
        Self(bytes)
    }
}

fn encoded_size(element: &[u8]) -> usize {
    (element.len() | 1).ilog2() as usize / 7 + 1 + element.len()
}

/// Writes `element` at the start of `gap`, and returns what is left of it.
fn encode<'a>(element: &[u8], gap: &'a mut [u8]) -> &'a mut [u8] {
    let (mut length, mut last) = (element.len(), 0);
    while length >= usize::from(MORE) {
        gap[last] = length as u8 | MORE;
        length >>= 7;
        last += 1;
    }
    gap[last] = length as u8;
    let (bytes, rest) = gap[last + 1..].split_at_mut(element.len());
    bytes.copy_from_slice(element);
    rest
}

#[cold]
fn split_long_length(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let (digits, rest) = bytes.split_at(bytes.iter().position(|byte| byte & MORE == 0)? + 1);
    let length = digits.iter().rfold(0, |length, byte| length << 7 | usize::from(byte & !MORE));
    Some((length, rest))
}

#[derive(Clone)]
pub(crate) struct Iter<'a> {
    rest: &'a [u8],
    end: usize,
}

impl Iter<'_> {
    /// The position of the element that comes next.
    pub(crate) fn place(&self) -> Position {
        Position(self.end - self.rest.len())
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (length, rest) = match self.rest.split_first()? {
            (&length, rest) if length < MORE => (usize::from(length), rest),
            _ => split_long_length(self.rest)?,
        };
        let (element, rest) = rest.split_at_checked(length)?;
        self.rest = rest;
        Some(element)
    }
}

#[derive(Clone)]
pub(crate) struct Pairs<'a>(Iter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = (&'a [u8], &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.0.next()?))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn element() -> impl Strategy<Value = Vec<u8>> {
        let length = prop_oneof![8 => 0..3usize, 2 => 126..130usize, 1 => 16_382..16_386usize];
        (126..130u8, length).prop_map(|(byte, length)| vec![byte; length])
    }

    fn position_of(packed: &Packed, index: usize) -> Position {
        let mut elements = packed.iter();
        elements.by_ref().take(index).count();
        elements.place()
    }

    proptest! {
        #[test]
        fn splices_like_a_vec(edits in vec((0..8usize, 0..3usize, vec(element(), 0..4)), 0..20)) {
            let (mut packed, mut model) = (Packed::default(), Vec::<Vec<u8>>::new());
            for (index, remove, insert) in edits {
                let index = index.min(model.len());
                let slices: Vec<&[u8]> = insert.iter().map(Vec::as_slice).collect();
                packed.splice(position_of(&packed, index), remove, &slices);
                model.splice(index..model.len().min(index + remove), insert.clone());

                prop_assert_eq!(packed.len(), model.len());
                prop_assert!(packed.iter().eq(&model));
                prop_assert_eq!(&packed.0, &Packed::from_elements(model.iter()).0);
                for wanted in &insert {
                    let first = model.iter().position(|element| element == wanted);
                    let key = model.iter().step_by(2).position(|element| element == wanted);
                    prop_assert_eq!(packed.find::<1>(wanted), first.map(|i| position_of(&packed, i)));
                    prop_assert_eq!(packed.find::<2>(wanted), key.map(|i| position_of(&packed, 2 * i)));
                }
            }
        }
    }

    #[test]
    fn ten_small_pairs_fit_192_bytes() {
        let mut packed = Packed::default();
        for _ in 0..10 {
            packed.append(&[b"field0", b"0123456789"]);
        }
        assert_eq!(packed.view().pairs().count(), 10);
        assert_eq!(packed.size(), 184);
    }
}
