//! A password, kept as its SHA-256 hash.

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

#[derive(Clone, Copy, Eq)]
pub(super) struct Password([u8; 32]);

impl Password {
    pub(super) fn of(clear: &[u8]) -> Self {
        Self(Sha256::digest(clear).into())
    }

    pub(super) fn from_hex(text: &[u8]) -> Option<Self> {
        let digit = |byte: u8| DIGITS.iter().position(|digit| *digit == byte).map(|at| at as u8);
        let (pairs, []) = text.as_chunks() else { return None };
        let bytes = pairs.iter().map(|[high, low]| Some(digit(*high)? << 4 | digit(*low)?));
        bytes.collect::<Option<Vec<_>>>()?.try_into().ok().map(Self)
    }

    pub(super) fn to_hex(self) -> Vec<u8> {
        hex(&self.0)
    }
}

impl PartialEq for Password {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

const DIGITS: &[u8; 16] = b"0123456789abcdef";

fn hex(bytes: &[u8]) -> Vec<u8> {
    let halves = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    halves.map(|half| DIGITS[usize::from(half)]).collect()
}

/// Hexadecimal digits with at least `bits` bits from the system's source of secrets.
pub(crate) fn generate_password(bits: usize) -> Result<Vec<u8>, getrandom::Error> {
    let mut bytes = vec![0; bits.div_ceil(8)];
    getrandom::fill(&mut bytes)?;
    let mut digits = hex(&bytes);
    digits.truncate(bits.div_ceil(4));
    Ok(digits)
}
