//! The 80-bit x87 `long double` in which Redis computes `INCRBYFLOAT` and `HINCRBYFLOAT`.
//!
//! Its eleven extra bits are why `0.1` added three times reads `0.3`. The results are stored as
//! text, so they have to match digit for digit, on every platform.

use std::fmt;

use num_bigint::BigUint;

/// The longest text that is read as a number.
const MAX_TEXT_LENGTH: usize = 5 * 1024 - 1;
/// The weights, as powers of two, that the lowest bit of a significand can have.
const MIN_EXPONENT: i32 = -16445;
const MAX_EXPONENT: i32 = 16320;
/// Beyond ten to this power, or its inverse, nothing is representable.
const DECIMAL_RANGE: u32 = 4960;
/// Written exponents are cut here: no run of digits can bring a larger one back into range.
const EXPONENT_CAP: i32 = 1_000_000;
/// Five to this power fits in 63 bits, so dividing 128 bits by it leaves a bit to round on.
const MAX_QUICK_DIVISOR: i32 = 27;
const DECIMALS: usize = 17;
const DECIMAL_SCALE: u128 = 10u128.pow(DECIMALS as u32);

/// A binary floating-point number with a 64-bit significand. It is never NaN.
///
/// It displays as Redis stores it: 17 decimals, less trailing zeros, and never an exponent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extended {
    negative: bool,
    magnitude: Magnitude,
}

impl Extended {
    pub const ZERO: Self = Self { negative: false, magnitude: Magnitude::ZERO };

    /// Reads a decimal or hexadecimal number, or an infinity. Refuses spaces, NaN, and numbers
    /// so large or so small that they would turn into infinity or zero.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT_LENGTH {
            return None;
        }
        let (negative, text) = split_sign(text);
        if text.eq_ignore_ascii_case(b"inf") || text.eq_ignore_ascii_case(b"infinity") {
            return Some(Self { negative, magnitude: Magnitude::INFINITY });
        }
        let magnitude = match text {
            [b'0', b'x' | b'X', rest @ ..] => Literal::split(rest, 16, b'p')?.hexadecimal()?,
            _ => Literal::split(text, 10, b'e')?.decimal()?,
        };
        Some(Self::new(negative, magnitude))
    }

    pub fn is_finite(self) -> bool {
        self.magnitude != Magnitude::INFINITY
    }

    /// The correctly rounded sum, or `None` if it would be infinite or NaN.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let (large, small) =
            if self.magnitude >= other.magnitude { (self, other) } else { (other, self) };
        if !large.is_finite() {
            return None;
        }
        let distance = large.magnitude.exponent.abs_diff(small.magnitude.exponent);
        let large_bits = u128::from(large.magnitude.significand) << 63;
        let small_bits = shift_sticky(u128::from(small.magnitude.significand) << 63, distance);
        let bits = if large.negative == small.negative {
            large_bits + small_bits
        } else {
            large_bits - small_bits
        };
        let magnitude = Magnitude::nearest(bits, large.magnitude.exponent - 63);
        Some(Self::new(large.negative, magnitude)).filter(|sum| sum.is_finite())
    }

    /// Zero has one sign here, because no reply tells the two apart.
    fn new(negative: bool, magnitude: Magnitude) -> Self {
        Self { negative: negative && magnitude != Magnitude::ZERO, magnitude }
    }
}

impl From<i64> for Extended {
    fn from(value: i64) -> Self {
        Self::new(value < 0, Magnitude::nearest(value.unsigned_abs().into(), 0))
    }
}

impl fmt::Display for Extended {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Magnitude { exponent, significand } = self.magnitude;
        let sign = if self.negative { "-" } else { "" };
        if !self.is_finite() {
            return write!(out, "{sign}inf");
        }
        if exponent > 0 {
            return write!(out, "{sign}{}", BigUint::from(significand) << exponent);
        }
        let scaled =
            shift_nearest(u128::from(significand) * DECIMAL_SCALE, exponent.unsigned_abs());
        if scaled == 0 {
            return out.write_str("0");
        }
        write!(out, "{sign}{}", scaled / DECIMAL_SCALE)?;
        let mut fraction = (scaled % DECIMAL_SCALE) as u64;
        if fraction == 0 {
            return Ok(());
        }
        let mut width = DECIMALS;
        while fraction.is_multiple_of(10) {
            fraction /= 10;
            width -= 1;
        }
        write!(out, ".{fraction:0width$}")
    }
}

/// `significand × 2^exponent`. The significand's top bit is set unless the exponent is the
/// lowest, so each value has one form and the derived order is the numeric one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Magnitude {
    exponent: i32,
    significand: u64,
}

impl Default for Magnitude {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Magnitude {
    const ZERO: Self = Self { exponent: MIN_EXPONENT, significand: 0 };
    const INFINITY: Self = Self { exponent: MAX_EXPONENT + 1, significand: 1 << 63 };

    /// Rounds `bits × 2^exponent`, ties to even.
    ///
    /// A caller that has dropped bits passes at least 66 and sets the lowest, which is enough to
    /// tell "exactly half" from "more than half".
    fn nearest(bits: u128, exponent: i32) -> Self {
        if bits == 0 {
            return Self::ZERO;
        }
        let excess = 64 - bits.leading_zeros() as i32;
        let mut target = (exponent + excess).max(MIN_EXPONENT);
        let mut rounded = if target <= exponent {
            bits << (exponent - target)
        } else {
            shift_nearest(bits, target.abs_diff(exponent))
        };
        if rounded == 1 << 64 {
            rounded >>= 1;
            target += 1;
        }
        Self { exponent: target, significand: rounded as u64 }.min(Self::INFINITY)
    }

    /// Rounds `bits × 2^exponent`, for any number of bits.
    fn nearest_big(bits: &BigUint, exponent: i32) -> Self {
        let dropped = bits.bits().saturating_sub(128);
        let inexact = bits.trailing_zeros().is_some_and(|zeros| zeros < dropped);
        let kept = u128::try_from(bits >> dropped).expect("at most 128 bits are left");
        Self::nearest(kept | u128::from(inexact), exponent + dropped as i32)
    }

    /// `None` for what overflow and underflow leave behind.
    fn in_range(self) -> Option<Self> {
        (self != Self::ZERO && self != Self::INFINITY).then_some(self)
    }
}

/// Shifts right, rounding to the nearest result and ties to even.
fn shift_nearest(bits: u128, distance: u32) -> u128 {
    if distance == 0 {
        return bits;
    }
    let with_half = bits.unbounded_shr(distance - 1);
    let (kept, half) = (with_half >> 1, with_half & 1 == 1);
    let above_half = bits.trailing_zeros() < distance - 1;
    kept + u128::from(half && (above_half || kept & 1 == 1))
}

/// Shifts right, and sets the lowest bit if anything was lost.
fn shift_sticky(bits: u128, distance: u32) -> u128 {
    bits.unbounded_shr(distance) | u128::from(bits != 0 && bits.trailing_zeros() < distance)
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

/// An unsigned number as it was written, checked but not yet evaluated.
struct Literal<'a> {
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i32,
    radix: u32,
}

impl<'a> Literal<'a> {
    fn split(text: &'a [u8], radix: u32, exponent_mark: u8) -> Option<Self> {
        let mut parts = text.splitn(2, |byte| byte.eq_ignore_ascii_case(&exponent_mark));
        let mut digits = parts.next()?.splitn(2, |&byte| byte == b'.');
        let (whole, fraction) = (digits.next()?, digits.next().unwrap_or_default());
        let exponent = parts.next().map_or(Some(0), parse_exponent)?;
        let valid = whole.len() + fraction.len() > 0
            && whole.iter().chain(fraction).all(|&byte| char::from(byte).is_digit(radix));
        valid.then_some(Self { whole, fraction, exponent, radix })
    }

    /// The digits' values from the first that is not zero, ignoring the point.
    fn digits(&self) -> impl Iterator<Item = u8> {
        let digits = self.whole.iter().chain(self.fraction).skip_while(|&&byte| byte == b'0');
        digits.filter_map(|&byte| char::from(byte).to_digit(self.radix)).map(|digit| digit as u8)
    }

    fn all_digits(&self) -> Option<BigUint> {
        BigUint::from_radix_be(&self.digits().collect::<Vec<_>>(), self.radix)
    }

    fn hexadecimal(&self) -> Option<Magnitude> {
        if self.digits().next().is_none() {
            return Some(Magnitude::ZERO);
        }
        let exponent = self.exponent - 4 * self.fraction.len() as i32;
        Magnitude::nearest_big(&self.all_digits()?, exponent).in_range()
    }

    /// Ten is five times two, so only the power of five needs arithmetic.
    fn decimal(&self) -> Option<Magnitude> {
        if self.digits().next().is_none() {
            return Some(Magnitude::ZERO);
        }
        let exponent = self.exponent - self.fraction.len() as i32;
        self.short_decimal(exponent).or_else(|| self.long_decimal(exponent))
    }

    /// Evaluates in 128 bits, or gives up.
    fn short_decimal(&self, exponent: i32) -> Option<Magnitude> {
        let digits = self
            .digits()
            .try_fold(0u128, |sum, digit| sum.checked_mul(10)?.checked_add(digit.into()))?;
        let power = 5u128.checked_pow(exponent.unsigned_abs())?;
        if exponent >= 0 {
            return Some(Magnitude::nearest(digits.checked_mul(power)?, exponent));
        }
        if exponent < -MAX_QUICK_DIVISOR {
            return None;
        }
        let shift = digits.leading_zeros();
        let (quotient, remainder) = ((digits << shift) / power, (digits << shift) % power);
        let bits = quotient << 1 | u128::from(remainder != 0);
        Some(Magnitude::nearest(bits, exponent - shift as i32 - 1))
    }

    fn long_decimal(&self, exponent: i32) -> Option<Magnitude> {
        // This check is what bounds the size of the power below.
        if (self.digits().count() as i32 + exponent).unsigned_abs() > DECIMAL_RANGE {
            return None;
        }
        let digits = self.all_digits()?;
        let power = BigUint::from(5u8).pow(exponent.unsigned_abs());
        if exponent >= 0 {
            return Magnitude::nearest_big(&(digits * power), exponent).in_range();
        }
        let shift = (power.bits() + 66).saturating_sub(digits.bits());
        let dividend = digits << shift;
        let quotient = &dividend / &power;
        let inexact = &quotient * power != dividend;
        let bits = (quotient << 1u8) + u8::from(inexact);
        Magnitude::nearest_big(&bits, exponent - shift as i32 - 1).in_range()
    }
}

fn parse_exponent(text: &[u8]) -> Option<i32> {
    let (negative, digits) = split_sign(text);
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let value =
        digits.iter().fold(0, |sum, digit| (sum * 10 + i32::from(digit - b'0')).min(EXPONENT_CAP));
    Some(if negative { -value } else { value })
}

#[cfg(test)]
mod tests {
    use num_bigint::BigInt;
    use proptest::prelude::*;

    use super::*;

    /// The same value, exactly, or `None` for NaN.
    fn from_f64(value: f64) -> Option<Extended> {
        let fraction = u128::from(value.to_bits() & ((1 << 52) - 1));
        let magnitude = match (value.to_bits() >> 52) as i32 & 0x7ff {
            0x7ff if fraction != 0 => return None,
            0x7ff => Magnitude::INFINITY,
            0 => Magnitude::nearest(fraction, -1074),
            biased => Magnitude::nearest(fraction | 1 << 52, biased - 1075),
        };
        Some(Extended::new(value < 0.0, magnitude))
    }

    fn parse(text: &str) -> Extended {
        Extended::parse(text.as_bytes()).unwrap_or_else(|| panic!("{text} was refused"))
    }

    fn sum(terms: &[&str]) -> Option<String> {
        let total = terms.iter().try_fold(Extended::ZERO, |sum, term| sum.checked_add(parse(term)));
        total.map(|total| total.to_string())
    }

    #[test]
    fn sums_read_as_they_do_in_redis() {
        for (terms, expected) in [
            (&["0.1", "0.1", "0.1"][..], "0.3"),
            (&["10.50", "0.1", "-5"], "5.6"),
            (&["5.0e3", "2.0E2"], "5200"),
            (&["1000.1"], "1000.09999999999999998"),
            (&["-1", "1"], "0"),
            (&["-1e-18"], "0"),
            (&["-6e-18"], "-0.00000000000000001"),
            (&[".5", "+1."], "1.5"),
            (&["0x1.8p1", "0X.8", "0xe"], "17.5"),
            (&["18446744073709551615", "2"], "18446744073709551616"),
            (&["18446744073709551615", "4"], "18446744073709551620"),
            (&["1e30"], "1000000000000000000024696061952"),
            (&["0e99999999999", "0x0p-99999999999"], "0"),
        ] {
            assert_eq!(sum(terms).as_deref(), Some(expected), "{terms:?}");
        }
    }

    #[test]
    fn infinite_sums_are_refused() {
        assert_eq!(parse("-Infinity").to_string(), "-inf");
        assert_eq!(sum(&["inf"]), None);
        assert_eq!(sum(&["1e4932", "1e4932"]), None);
        assert_eq!(parse("inf").checked_add(parse("-INF")), None);
    }

    #[test]
    fn malformed_text_is_refused() {
        let texts = "|.|-|+-1| 1|1 |1\0|1e|1e+|e1|1.2.3|1e1e1|1e1.0|0x|0x.|0x1p|1p1|1f|nan|infinit";
        for text in texts.split('|') {
            assert_eq!(Extended::parse(text.as_bytes()), None, "{text:?}");
        }
    }

    #[test]
    fn limits_are_exact() {
        let padded = |length| format!("{:0>length$}", 1);
        for (inside, outside) in [
            ("1.1897314953572317650e4932", "1.1897314953572317651e4932"),
            ("0xffffffffffffffff.7fp16320", "0xffffffffffffffff.8p16320"),
            ("1.83e-4951", "1.82e-4951"),
            ("0x1.0000000000000000000000000000000000001p-16446", "0x1p-16446"),
            ("1e-4950", "1e-99999999999999999999"),
            (&padded(5119), &padded(5120)),
        ] {
            assert!(parse(inside).is_finite());
            assert_eq!(Extended::parse(outside.as_bytes()), None, "{outside}");
        }
    }

    fn finite(exponents: std::ops::Range<i32>) -> impl Strategy<Value = Extended> {
        let bits = prop_oneof![any::<u64>(), 0..4u64, u64::MAX - 3..];
        (any::<bool>(), bits, exponents).prop_map(|(negative, bits, exponent)| {
            Extended::new(negative, Magnitude::nearest(bits.into(), exponent))
        })
    }

    /// The value in units of the smallest one.
    fn exact(number: Extended) -> BigInt {
        let Magnitude { exponent, significand } = number.magnitude;
        let units = BigInt::from(significand) << (exponent - MIN_EXPONENT);
        if number.negative { -units } else { units }
    }

    /// Checks that no number is nearer to `units / divisor` than `rounded`.
    fn assert_nearest(rounded: Extended, units: BigInt, divisor: BigInt) {
        let Magnitude { exponent, significand } = rounded.magnitude;
        let value = exact(rounded) * &divisor;
        let gap_is_narrower = significand == 1 << 63 && units.magnitude() < value.magnitude();
        let error = (value - units).magnitude() << (1 + u8::from(gap_is_narrower));
        let gap = divisor.magnitude() << (exponent - MIN_EXPONENT);
        assert!(error < gap || (error == gap && significand % 2 == 0));
    }

    proptest! {
        #[test]
        fn addition_rounds_to_nearest(a in finite(-70..70), b in finite(-70..70)) {
            assert_nearest(a.checked_add(b).unwrap(), exact(a) + exact(b), 1.into());
        }

        #[test]
        fn parsing_rounds_to_nearest(digits in "[1-9][0-9]{0,45}", exponent in -45..45i32) {
            let power = |exponent: i32| BigInt::from(10).pow(exponent.max(0) as u32);
            let units = (digits.parse::<BigInt>().unwrap() * power(exponent)) << -MIN_EXPONENT;
            assert_nearest(parse(&format!("{digits}e{exponent}")), units, power(-exponent));
        }

        #[test]
        fn doubles_display_as_the_standard_library_rounds_them(
            value in prop_oneof![any::<f64>(), -200.0..200.0],
        ) {
            let text = format!("{value:.17}");
            let expected = text.trim_end_matches('0').trim_end_matches('.');
            let expected = if expected == "-0" { "0" } else { expected };
            prop_assert_eq!(from_f64(value).unwrap().to_string(), expected);
        }

        #[test]
        fn integers_are_exact(value: i64) {
            prop_assert_eq!(Extended::from(value), parse(&value.to_string()));
            prop_assert_eq!(Extended::from(value).to_string(), value.to_string());
        }
    }
}
