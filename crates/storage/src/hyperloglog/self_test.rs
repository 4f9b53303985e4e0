//! The check that `PFSELFTEST` runs inside a live server.

use super::{Encoding, HyperLogLog, Limits, REGISTERS, dense};

/// Checks register packing, that both encodings agree, and the error of estimates of up to
/// 100,000 elements. The elements are fixed, so a failure is never bad luck.
pub fn self_test() -> Result<(), &'static str> {
    check_packing()?;
    check_estimates()
}

fn check_packing() -> Result<(), &'static str> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut body = vec![0xff; dense::LENGTH];
    for _ in 0..4 {
        let values: Vec<u8> = (0..REGISTERS).map(|_| random.u8(..64)).collect();
        for (register, &value) in values.iter().enumerate() {
            dense::set(&mut body, register, value);
        }
        if !dense::values(&body).eq(values) {
            return Err("a register does not hold what was stored");
        }
    }
    Ok(())
}

fn check_estimates() -> Result<(), &'static str> {
    let corrupt = |_| "a new value is corrupt";
    let limits = Limits { sparse_max_bytes: 3000 };
    let standard_error = 1.04 / (REGISTERS as f64).sqrt();
    let (mut growing, mut dense) = (HyperLogLog::default(), HyperLogLog::default());
    dense.make_dense().map_err(corrupt)?;
    let mut added = 0;
    for count in (0..=5).map(|power| 10u64.pow(power)) {
        let elements = (added..count).map(u64::to_le_bytes);
        growing.add(elements.clone(), limits).map_err(corrupt)?;
        dense.add(elements, limits).map_err(corrupt)?;
        added = count;
        if count <= 1000 && growing.encoding() != Encoding::Sparse {
            return Err("sparse encoding not used");
        }
        let estimate = dense.estimate().map_err(corrupt)?;
        if growing.estimate() != Ok(estimate) {
            return Err("dense/sparse disagree");
        }
        if estimate.abs_diff(count) as f64 > (4.0 * standard_error * count as f64).ceil() {
            return Err("an estimate is too far from the true count");
        }
    }
    Ok(())
}
