//! `math.random` on POSIX's 48-bit generator, so that a seed gives the numbers it gives in Redis.

use crate::native::{Argument, NO_VALUE, NativeResult, ONE_VALUE};
use crate::vm::Frame;

pub(crate) struct Rand48(u64);

impl Default for Rand48 {
    fn default() -> Self {
        Self::seeded(0x1234_abcd)
    }
}

impl Rand48 {
    fn seeded(seed: u32) -> Self {
        Self(u64::from(seed) << 16 | 0x330e)
    }

    /// In `0.0..1.0`.
    fn fraction(&mut self) -> f64 {
        const LARGEST: u64 = (1 << 31) - 1;
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(11) & ((1 << 48) - 1);
        ((self.0 >> 17) % LARGEST) as f64 / LARGEST as f64
    }
}

pub(super) fn random(frame: &mut Frame<'_>) -> NativeResult {
    let fraction = frame.state().random.fraction();
    let count = frame.argument_count();
    let mut bound = |position| Ok(frame.integer_argument(Argument("random", position))? as i32);
    let (low, high) = match count {
        0 => {
            frame.push_number(fraction);
            return ONE_VALUE;
        }
        1 => (1, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(frame.error("wrong number of arguments")),
    };
    if low > high {
        return Err(frame.bad_argument(Argument("random", count), "interval is empty"));
    }
    let (low, high) = (f64::from(low), f64::from(high));
    frame.push_number((fraction * (high - low + 1.0)).floor() + low);
    ONE_VALUE
}

pub(super) fn seed(frame: &mut Frame<'_>) -> NativeResult {
    let seed = frame.integer_argument(Argument("randomseed", 1))?;
    frame.state().random = Rand48::seeded(seed as u32);
    NO_VALUE
}
