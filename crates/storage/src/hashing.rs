//! Keys with their hashes. The seed is random for each process and the same on every thread, so a
//! connection task can hash a key for the executor.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::num::NonZeroU64;
use std::sync::OnceLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;

struct Seeds {
    shared: SharedSeed,
    initial: u64,
}

static SEEDS: OnceLock<Seeds> = OnceLock::new();

impl Seeds {
    fn from([shared, initial]: [u64; 2]) -> Self {
        Self { shared: SharedSeed::from_u64(shared), initial }
    }

    #[inline]
    fn get() -> &'static Self {
        // The standard hasher is keyed by the operating system's random source.
        SEEDS.get_or_init(|| Self::from([0, 1].map(|it| RandomState::new().hash_one(it))))
    }
}

/// Makes hashes, and so the order of every table and map, the same from run to run. Returns false if
/// something has already been hashed under another seed.
pub fn fix_hash_seed(seed: u64) -> bool {
    SEEDS.get_or_init(|| Seeds::from([seed, !seed])).initial == !seed
}

/// For ordinary maps, so that their order follows the process's seed too.
#[derive(Clone, Copy)]
pub struct Seeded(u64);

pub type HashMap<K, V> = std::collections::HashMap<K, V, Seeded>;
pub type HashSet<T> = std::collections::HashSet<T, Seeded>;

/// Each map gets a seed of its own: filling one in the order of another with the same seed takes
/// quadratic time.
impl Default for Seeded {
    fn default() -> Self {
        Self(Seeds::get().initial ^ fastrand::u64(..))
    }
}

impl BuildHasher for Seeded {
    type Hasher = FoldHasher<'static>;

    #[inline]
    fn build_hasher(&self) -> Self::Hasher {
        FoldHasher::with_seed(self.0, &Seeds::get().shared)
    }
}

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
        let seeds = Seeds::get();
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
