//! Bytes read as an array of bits. Bit 0 is the highest bit of the first byte.

use std::ops::RangeInclusive;

/// Bits beyond the end read as zero.
pub(super) fn get(bytes: &[u8], bit: u64) -> bool {
    bytes.get(byte_of(bit)).is_some_and(|byte| byte & mask_of(bit) != 0)
}

pub(super) fn set(bytes: &mut [u8], bit: u64, on: bool) {
    let byte = &mut bytes[byte_of(bit)];
    *byte = if on { *byte | mask_of(bit) } else { *byte & !mask_of(bit) };
}

pub(super) fn byte_of(bit: u64) -> usize {
    (bit / 8) as usize
}

fn mask_of(bit: u64) -> u8 {
    0x80 >> (bit % 8)
}

/// The bits of its byte that come before `bit`.
fn mask_before(bit: u64) -> u8 {
    !(0xff >> (bit % 8))
}

/// Counts the set bits in a range that is inside `bytes` and not empty.
pub(super) fn count(bytes: &[u8], range: RangeInclusive<u64>) -> u64 {
    let (first, last) = range.into_inner();
    let (words, rest) = bytes[byte_of(first)..=byte_of(last)].as_chunks();
    let in_words: u64 =
        words.iter().map(|&word| u64::from(u64::from_ne_bytes(word).count_ones())).sum();
    let in_rest: u32 = rest.iter().map(|byte| byte.count_ones()).sum();
    let before = bytes[byte_of(first)] & mask_before(first);
    let after = bytes[byte_of(last)] & (mask_of(last) - 1);
    in_words + u64::from(in_rest) - u64::from(before.count_ones() + after.count_ones())
}

/// Finds the first bit that equals `wanted`, in a range that is inside `bytes` and not empty.
pub(super) fn position(bytes: &[u8], range: RangeInclusive<u64>, wanted: bool) -> Option<u64> {
    let (first, last) = range.into_inner();
    let dull = if wanted { 0 } else { 0xff };
    let mut at = byte_of(first);
    let mut hits = (bytes[at] ^ dull) & !mask_before(first);
    if hits == 0 {
        at += 1 + first_other_than(dull, &bytes[at + 1..=byte_of(last)])?;
        hits = bytes[at] ^ dull;
    }
    Some(at as u64 * 8 + u64::from(hits.leading_zeros())).filter(|&bit| bit <= last)
}

fn first_other_than(dull: u8, bytes: &[u8]) -> Option<usize> {
    const BLOCK: usize = 32;
    let skipped = BLOCK * bytes.as_chunks().0.iter().take_while(|&&it| it == [dull; BLOCK]).count();
    bytes[skipped..].iter().position(|&byte| byte != dull).map(|at| skipped + at)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    And,
    Or,
    Xor,
}

impl Operator {
    /// Combines `operand` into `result`. The shorter of them is padded with zeros.
    pub(super) fn apply(self, result: &mut Vec<u8>, operand: &[u8]) {
        if result.len() < operand.len() {
            result.resize(operand.len(), 0);
        }
        let (shared, beyond) = result.split_at_mut(operand.len());
        let pairs = shared.iter_mut().zip(operand);
        match self {
            Self::Or => pairs.for_each(|(byte, other)| *byte |= other),
            Self::Xor => pairs.for_each(|(byte, other)| *byte ^= other),
            Self::And => {
                pairs.for_each(|(byte, other)| *byte &= other);
                beyond.fill(0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;

    /// Long runs of one byte, so that searches have something to skip.
    fn bitmap() -> impl Strategy<Value = Vec<u8>> {
        let run = prop_oneof![
            (1..80usize).prop_map(|length| vec![0; length]),
            (1..80usize).prop_map(|length| vec![0xff; length]),
            vec(any::<u8>(), 1..3),
        ];
        vec(run, 1..4).prop_map(|runs| runs.concat())
    }

    proptest! {
        #[test]
        fn ranges_agree_with_single_bits(bytes in bitmap(), ends: [Index; 2], wanted: bool) {
            let [a, b] = ends.map(|end| end.index(bytes.len() * 8) as u64);
            let range = a.min(b)..=a.max(b);
            let ones = range.clone().filter(|&bit| get(&bytes, bit)).count() as u64;
            let first = range.clone().find(|&bit| get(&bytes, bit) == wanted);
            prop_assert_eq!(count(&bytes, range.clone()), ones);
            prop_assert_eq!(position(&bytes, range, wanted), first);
        }

        #[test]
        fn operators_agree_with_single_bits(a in vec(any::<u8>(), 0..9), b in vec(any::<u8>(), 0..9)) {
            for (operator, ones) in [(Operator::And, 2..=2), (Operator::Or, 1..=2), (Operator::Xor, 1..=1)] {
                let mut expected = vec![0x55; a.len().max(b.len())];
                for bit in 0..expected.len() as u64 * 8 {
                    let on = ones.contains(&(u8::from(get(&a, bit)) + u8::from(get(&b, bit))));
                    set(&mut expected, bit, on);
                }
                let mut result = a.clone();
                operator.apply(&mut result, &b);
                prop_assert_eq!(result, expected);
            }
        }
    }
}
