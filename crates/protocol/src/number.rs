//! Integers and doubles as Redis reads and writes them.

/// Parses only the canonical spelling: no plus sign, spaces, leading zeros or `-0`.
#[inline]
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if digits.len() > 19 || !matches!(digits.first(), Some(b'1'..=b'9')) {
        return None;
    }
    let magnitude = digits.iter().try_fold(0u64, |sum, digit| {
        digit.is_ascii_digit().then(|| sum * 10 + u64::from(digit - b'0'))
    })?;
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { magnitude.try_into().ok() }
}

/// Parses a double as C's `strtod` does, and refuses spaces, NaN, and numbers so large or small
/// that they would become infinity or zero.
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    if let Some(integer) = parse_i64(text) {
        return Some(integer as f64);
    }
    let value = parse_f64_saturating(text)?;
    let spelled_infinite = || text.iter().any(|byte| byte.eq_ignore_ascii_case(&b'n'));
    let spelled_zero = || {
        let exponent = if text.iter().any(|byte| byte | 0x20 == b'x') { b'p' } else { b'e' };
        let mut mantissa = text.iter().take_while(|byte| *byte | 0x20 != exponent);
        mantissa.all(|byte| *byte == b'0' || !byte.is_ascii_hexdigit())
    };
    let out_of_range =
        value.is_infinite() && !spelled_infinite() || value == 0.0 && !spelled_zero();
    (!out_of_range).then_some(value)
}

/// Like [`parse_f64`], but a number out of range becomes infinity or zero.
pub fn parse_f64_saturating(text: &[u8]) -> Option<f64> {
    let text = str::from_utf8(text).ok()?;
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    match unsigned.strip_prefix("0x").or_else(|| unsigned.strip_prefix("0X")) {
        Some(hex) => parse_hex(hex).map(|value| if text.starts_with('-') { -value } else { value }),
        None => text.parse().ok().filter(|value: &f64| !value.is_nan()),
    }
}

fn parse_hex(text: &str) -> Option<f64> {
    let (mantissa, exponent) = text.split_once(['p', 'P']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    if !exponent.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    // By way of a double, so that an exponent of any length saturates.
    let mut exponent = i64::from(exponent.parse::<f64>().ok()? as i32) - 4 * fraction.len() as i64;
    let mut bits = 0u64;
    for digit in whole.chars().chain(fraction.chars()) {
        let digit = u64::from(digit.to_digit(16)?);
        if bits >> 60 == 0 {
            bits = bits << 4 | digit;
        } else {
            // Digits beyond the precision matter only as a tie-breaker for rounding.
            bits |= u64::from(digit != 0);
            exponent += 4;
        }
    }
    // Two steps, since the whole power of two may be out of range when the result is not.
    let exponent = exponent.clamp(-2000, 2000) as i32;
    Some(bits as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2))
}

/// The text of a double, on the stack.
#[derive(Default)]
pub struct DoubleText {
    bytes: [u8; 32],
    len: usize,
}

impl DoubleText {
    fn push(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
        self
    }

    fn push_zeros(&mut self, count: i32) -> &mut Self {
        self.push(&[b'0'; 8][..count as usize])
    }
}

impl AsRef<[u8]> for DoubleText {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// The shortest digits that read back as `value`, laid out as Redis 7.2 does.
pub fn format_f64(value: f64) -> DoubleText {
    let mut text = DoubleText::default();
    if value.is_sign_negative() && !value.is_nan() {
        text.push(b"-");
    }
    let value = value.abs();
    if !value.is_finite() {
        text.push(if value.is_nan() { b"nan" } else { b"inf" });
    } else if value <= (1u64 << 62) as f64 && value as u64 as f64 == value {
        text.push(itoa::Buffer::new().format(value as u64).as_bytes());
    } else {
        let (digits, scale) = shortest_digits(value);
        lay_out(&mut text, itoa::Buffer::new().format(digits).as_bytes(), scale);
    }
    text
}

/// `value` as `digits * 10^scale`, with no trailing zero in `digits`.
fn shortest_digits(value: f64) -> (u64, i32) {
    let mut buffer = zmij::Buffer::new();
    let printed = buffer.format_finite(value);
    let (mantissa, exponent) = printed.split_once('e').unwrap_or((printed, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let mut scale = exponent.parse().unwrap_or(0) - fraction.len() as i32;
    let digits = whole.bytes().chain(fraction.bytes());
    let mut digits = digits.fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
    while digits.is_multiple_of(10) {
        digits /= 10;
        scale += 1;
    }
    (digits, scale)
}

fn lay_out(text: &mut DoubleText, digits: &[u8], scale: i32) {
    let point = digits.len() as i32 + scale;
    let exponent = point - 1;
    if (0..8).contains(&scale) {
        text.push(digits).push_zeros(scale);
    } else if scale < 0 && (scale > -7 || exponent.abs() < 4) {
        match usize::try_from(point) {
            Ok(point @ 1..) => text.push(&digits[..point]).push(b".").push(&digits[point..]),
            _ => text.push(b"0.").push_zeros(-point).push(digits),
        };
    } else {
        text.push(&digits[..1]);
        if digits.len() > 1 {
            text.push(b".").push(&digits[1..]);
        }
        text.push(if exponent < 0 { b"e-" } else { b"e+" });
        text.push(itoa::Buffer::new().format(exponent.abs()).as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn doubles_are_laid_out_as_redis_does() {
        let cases = [
            (0.0, "0"),
            (-0.0, "-0"),
            (1.5, "1.5"),
            (0.000001, "0.000001"),
            (0.0000001, "1e-7"),
            (0.00012345, "1.2345e-4"),
            (1e18, "1000000000000000000"),
            (1e19, "1e+19"),
            (1.2345678901234567e19, "12345678901234567000"),
            (f64::MAX, "1.7976931348623157e+308"),
            (f64::NEG_INFINITY, "-inf"),
        ];
        for (value, text) in cases {
            assert_eq!(str::from_utf8(format_f64(value).as_ref()), Ok(text));
        }
    }

    #[test]
    fn doubles_are_read_strictly() {
        for (text, value) in
            [("+inf", f64::INFINITY), (".5", 0.5), ("-0x1.8p1", -3.0), ("0e9", 0.0)]
        {
            assert_eq!(parse_f64(text.as_bytes()), Some(value), "{text}");
        }
        for text in ["", " 1", "1 ", "nan", "1e400", "1e-400", "0x", "0x1p-9999", "--1", "1\0"] {
            assert_eq!(parse_f64(text.as_bytes()), None, "{text}");
        }
    }

    proptest! {
        #[test]
        fn integers_parse_exactly_when_canonical(text in "[-+]?(922337203685477580)?[0-9]{0,3}") {
            let canonical = text.parse().ok().filter(|value: &i64| value.to_string() == text);
            prop_assert_eq!(parse_i64(text.as_bytes()), canonical);
        }

        #[test]
        fn doubles_round_trip(value in any::<f64>()) {
            prop_assert_eq!(parse_f64(format_f64(value).as_ref()), Some(value));
        }
    }
}
