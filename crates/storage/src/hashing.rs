//! Keys with their hashes. The seed is random for each process and the same on every thread, so a
//! connection task can hash a key for the executor.

use std::hash::{BuildHasher, Hasher, RandomState};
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyHash(pub(crate) u64);

impl KeyHash {
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        let seeds = &*SEEDS;
        let mut hasher = FoldHasher::with_seed(seeds.initial, &seeds.shared);
        hasher.write(bytes);
        Self(hasher.finish())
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
