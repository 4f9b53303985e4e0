//! What one element tells a HyperLogLog.

use super::{INDEX_BITS, REGISTERS};

/// The rank of a hash whose bits are all zero, apart from those that pick the register.
pub(super) const MAX_RANK: usize = (u64::BITS - INDEX_BITS + 1) as usize;

#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub(super) register: usize,
    /// The position, from 1, of the lowest set bit in the rest of the hash.
    pub(super) rank: u8,
}

impl Observation {
    pub(super) fn of(element: &[u8]) -> Self {
        let hash = murmur_hash_64a(element);
        let rest = hash >> INDEX_BITS | 1 << (MAX_RANK - 1);
        Self { register: hash as usize % REGISTERS, rank: rest.trailing_zeros() as u8 + 1 }
    }
}

/// Austin Appleby's MurmurHash64A, with the seed that the format fixes.
fn murmur_hash_64a(data: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    let spread = |bits: u64| bits.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |bits: u64| bits ^ bits >> 47;

    let (words, tail) = data.as_chunks();
    let mut hash = words.iter().fold(SEED ^ spread(data.len() as u64), |hash, &word| {
        spread(hash ^ spread(fold(spread(u64::from_le_bytes(word)))))
    });
    if !tail.is_empty() {
        hash = spread(hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(spread(fold(hash)))
}
