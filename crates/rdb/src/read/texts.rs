//! A series of strings in one reusable buffer.

use crate::packed::Element;

#[derive(Default)]
pub(super) struct Texts {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Texts {
    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub(super) fn push(&mut self, text: &[u8]) {
        self.bytes.extend_from_slice(text);
        self.ends.push(self.bytes.len());
    }

    /// Replaces the content with `elements`, whose numbers are written out.
    pub(super) fn fill(&mut self, elements: &[Element]) {
        self.clear();
        elements.iter().for_each(|element| self.push(element.text(&mut itoa::Buffer::new())));
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn total_size(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[index]]
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    pub(super) fn pairs(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> + Clone {
        (0..self.len() / 2).map(|index| (self.get(2 * index), self.get(2 * index + 1)))
    }
}
