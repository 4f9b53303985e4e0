//! The longest common subsequence of two strings, 64 table cells at a time.
//!
//! Along a row of the textbook table each cell is equal to the last or one more, so a bit says
//! all there is to say about it, and one addition derives a row from the row above (Crochemore,
//! Iliopoulos, Pinzon and Reid, 2001).

/// `length` bytes that are the same at offset `left` of one string and `right` of the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Match {
    pub(super) left: usize,
    pub(super) right: usize,
    pub(super) length: usize,
}

/// The runs that make up a longest common subsequence, from the last to the first.
///
/// Where several are equally long, clients can tell which was chosen: as in Redis, bytes are
/// matched as late as they can be, and a tie gives up a byte of `right`.
pub(super) fn align(left: &[u8], right: &[u8]) -> Vec<Match> {
    if left.is_empty() || right.is_empty() {
        return Vec::new();
    }
    let table = Table::fill(left, right);
    let (mut left, mut right) = (left, right);
    let mut matches = Vec::new();
    while !left.is_empty() && !right.is_empty() {
        let length = left.iter().rev().zip(right.iter().rev()).take_while(|(a, b)| a == b).count();
        if length > 0 {
            (left, right) = (&left[..left.len() - length], &right[..right.len() - length]);
            matches.push(Match { left: left.len(), right: right.len(), length });
        } else if table.is_flat(left.len() - 1, right.len() - 1) {
            right = &right[..right.len() - 1];
        } else {
            left = &left[..left.len() - 1];
        }
    }
    matches
}

/// A row for each byte of the left string, and in it a bit for each byte of the right.
struct Table {
    words: Vec<u64>,
    row_length: usize,
}

impl Table {
    fn fill(left: &[u8], right: &[u8]) -> Self {
        let row_length = right.len().div_ceil(64);
        // Made on first use, so that they never take more room than the table.
        let mut occurrences = vec![None; 256];
        let mut words = Vec::with_capacity(left.len() * row_length);
        let mut row = vec![u64::MAX; row_length];
        for &byte in left {
            let equal = occurrences[usize::from(byte)].get_or_insert_with(|| mark(byte, right));
            let mut carry = false;
            for (word, &equal) in row.iter_mut().zip(equal.iter()) {
                let sum;
                (sum, carry) = word.carrying_add(*word & equal, carry);
                *word = sum | *word & !equal;
            }
            words.extend_from_slice(&row);
        }
        Self { words, row_length }
    }

    /// Whether `right[column]` adds nothing to what `left[..=row]` shares with `right[..column]`.
    fn is_flat(&self, row: usize, column: usize) -> bool {
        self.words[row * self.row_length + column / 64] >> (column % 64) & 1 == 1
    }
}

/// A bit for each byte of `text`, set where it is `wanted`.
fn mark(wanted: u8, text: &[u8]) -> Vec<u64> {
    let word =
        |chunk: &[u8]| chunk.iter().rfold(0, |bits, &byte| bits << 1 | u64::from(byte == wanted));
    text.chunks(64).map(word).collect()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// The matched offsets, last first, from the table of lengths.
    fn textbook(left: &[u8], right: &[u8]) -> Vec<(usize, usize)> {
        let mut lengths = vec![vec![0; right.len() + 1]; left.len() + 1];
        for (i, a) in left.iter().enumerate() {
            for (j, b) in right.iter().enumerate() {
                let diagonal = lengths[i][j] + usize::from(a == b);
                lengths[i + 1][j + 1] = diagonal.max(lengths[i][j + 1]).max(lengths[i + 1][j]);
            }
        }
        let (mut i, mut j, mut pairs) = (left.len(), right.len(), Vec::new());
        while lengths[i][j] > 0 {
            if left[i - 1] == right[j - 1] {
                (i, j) = (i - 1, j - 1);
                pairs.push((i, j));
            } else if lengths[i - 1][j] > lengths[i][j - 1] {
                i -= 1;
            } else {
                j -= 1;
            }
        }
        pairs
    }

    proptest! {
        #[test]
        fn agrees_with_the_textbook_table(left in vec(0..6u8, 0..100), right in vec(1..5u8, 0..200)) {
            let pairs: Vec<_> = align(&left, &right)
                .into_iter()
                .flat_map(|run| (0..run.length).rev().map(move |at| (run.left + at, run.right + at)))
                .collect();
            prop_assert_eq!(pairs, textbook(&left, &right));
        }
    }
}
