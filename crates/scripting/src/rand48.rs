//! POSIX's 48-bit generator, so that a seed gives the numbers it gives in Redis.

pub(crate) struct Rand48(u64);

impl Default for Rand48 {
    fn default() -> Self {
        Self::seeded(0x1234_abcd)
    }
}

impl Rand48 {
    pub(crate) fn seeded(seed: u32) -> Self {
        Self(u64::from(seed) << 16 | 0x330e)
    }

    /// In `0.0..1.0`.
    pub(crate) fn fraction(&mut self) -> f64 {
        const LARGEST: u64 = (1 << 31) - 1;
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(11) & ((1 << 48) - 1);
        ((self.0 >> 17) % LARGEST) as f64 / LARGEST as f64
    }
}
