//! Strings as numbers, by the rules of the C functions that Lua 5.1 uses.

use ochre_protocol::number::{parse_f64_saturating, parse_i64};

use crate::c_string::before_nul;

/// Decimal or hexadecimal, with any fraction and exponent, or infinity or NaN.
pub(crate) fn parse(text: &[u8]) -> Option<f64> {
    if let Some(integer) = parse_i64(text) {
        return Some(integer as f64);
    }
    let text = trim(text);
    parse_f64_saturating(text).or_else(|| {
        let (negative, unsigned) = split_sign(text);
        is_nan(unsigned).then_some(f64::NAN.copysign(if negative { -1.0 } else { 1.0 }))
    })
}

/// An unsigned 64-bit integer. A negative one wraps around, and one too large is the largest.
pub(crate) fn parse_in_base(text: &[u8], base: u32) -> Option<f64> {
    let (negative, digits) = match split_sign(trim(text)) {
        (negative, [b'0', b'x' | b'X', digits @ ..]) if base == 16 => (negative, digits),
        other => other,
    };
    if digits.is_empty() {
        return None;
    }
    let mut magnitude = Some(0u64);
    for &digit in digits {
        let digit = char::from(digit).to_digit(base)?;
        magnitude = magnitude.and_then(|it| it.checked_mul(base.into())?.checked_add(digit.into()));
    }
    Some(magnitude.map_or(u64::MAX, |it| if negative { it.wrapping_neg() } else { it }) as f64)
}

fn trim(text: &[u8]) -> &[u8] {
    let mut text = before_nul(text);
    while let [b' ' | b'\t'..=b'\r', rest @ ..] | [rest @ .., b' ' | b'\t'..=b'\r'] = text {
        text = rest;
    }
    text
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [sign @ (b'+' | b'-'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, text),
    }
}

fn is_nan(text: &[u8]) -> bool {
    let Some((word, rest)) = text.split_at_checked(3) else { return false };
    word.eq_ignore_ascii_case(b"nan")
        && match rest {
            [b'(', tag @ .., b')'] => {
                tag.iter().all(|&it| it.is_ascii_alphanumeric() || it == b'_')
            }
            _ => rest.is_empty(),
        }
}
