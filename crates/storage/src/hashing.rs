//! Keys with their hashes. The seed is random for each process and the same on every thread, so a
//! connection task can hash a key for the executor.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::num::NonZeroU64;
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;

struct Seeds {
    shared: SharedSeed,
    initial: u64,
}

static SEEDS: LazyLock<Seeds> = LazyLock::new(|| {
    // The standard hasher is keyed by the operating system's random source.
    let random = RandomState::new();
    Seeds { shared: SharedSeed::from_u64(random.hash_one(0)), initial: random.hash_one(1) }
});

/// One of the groups into which a partitioned table sorts its keys, such as a cluster's slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Partition(u16);

/// Gives a key's partition.
pub type Partitioner = fn(&[u8]) -> Partition;

impl Partition {
    pub(crate) const BITS: u8 = 14;
    pub const COUNT: usize = 1 << Self::BITS;

    /// Takes `number` modulo [`Self::COUNT`].
    #[inline]
    pub const fn new(number: u16) -> Self {
        Self(number % Self::COUNT as u16)
    }

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }
}

/// 48 bits of hash, and below them the key's partition, if someone has worked that out.
#[derive(Clone, Copy, Debug)]
pub struct KeyHash(NonZeroU64);

impl KeyHash {
    const NO_PARTITION: NonZeroU64 = NonZeroU64::new(0xffff).unwrap();
    const PARTITION_FOLLOWS: NonZeroU64 = NonZeroU64::new(0x8000).unwrap();

    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        let seeds = &*SEEDS;
        let mut hasher = FoldHasher::with_seed(seeds.initial, &seeds.shared);
        hasher.write(bytes);
        Self(hasher.finish() | Self::NO_PARTITION)
    }

    /// Spares a partitioned table the work. It must be the partition that the table would give.
    #[inline]
    pub fn with_partition(self, partition: Partition) -> Self {
        Self(self.bits() | u64::from(partition.0) | Self::PARTITION_FOLLOWS)
    }

    #[inline]
    pub(crate) fn partition(self) -> Option<Partition> {
        let low = self.0.get() as u16;
        (low != u16::MAX).then(|| Partition::new(low))
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0.get() & !Self::NO_PARTITION.get()
    }
}

/// A key, hashed once however often it is looked up.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub bytes: &'a [u8],
    pub hash: KeyHash,
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, hash: KeyHash::of(bytes) }
    }
}

impl AsRef<[u8]> for Key<'_> {
    fn as_ref(&self) -> &[u8] {
        self.bytes
    }
}
