//! Otmar Ertl's improved raw estimator (arXiv:1702.01284), which needs no bias tables.

use std::f64::consts::LOG2_E;

use super::REGISTERS;
use super::observation::MAX_RANK;

/// How many registers hold each value.
pub(super) struct Histogram([u32; 64]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; 64])
    }
}

impl Histogram {
    pub(super) fn add(&mut self, value: u8, registers: usize) {
        self.0[usize::from(value & 0x3f)] += registers as u32;
    }

    pub(super) fn estimate(&self) -> u64 {
        let all = REGISTERS as f64;
        let (empty, saturated) = (f64::from(self.0[0]), f64::from(self.0[MAX_RANK]));
        let weights = self.0[1..MAX_RANK]
            .iter()
            .rfold(all * tau(1.0 - saturated / all), |sum, &count| (sum + f64::from(count)) / 2.0);
        let estimate = LOG2_E / 2.0 * all * all / (weights + all * sigma(empty / all));
        // Forged registers can make it infinite, and the cache has only 63 bits.
        (estimate.round() as i64).unsigned_abs()
    }
}

/// The correction for empty registers: `x + Σ x^(2^k) · 2^(k-1)`.
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (x, 0.5);
    sum_series(x, || {
        power *= power;
        weight *= 2.0;
        power * weight
    })
}

/// The correction for saturated registers: `(1 - x - Σ (1 - x^(2^-k))² · 2^-k) / 3`.
fn tau(x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (x, 1.0);
    let sum = sum_series(1.0 - x, || {
        root = root.sqrt();
        weight /= 2.0;
        -(1.0 - root) * (1.0 - root) * weight
    });
    sum / 3.0
}

/// Adds terms until one is too small to matter.
fn sum_series(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + next_term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}
