//! A password, kept as its SHA-256 hash.

use ochre_system::System;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

/// What a file gets for a password.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stored {
    AsHash,
    /// A rule that stands for the `requirepass` setting.
    AsRequirepass,
    /// It was declared in the environment.
    Never,
}

#[derive(Clone, Copy, Eq)]
pub(crate) struct Password {
    hash: [u8; 32],
    pub(crate) stored: Stored,
}

impl Password {
    fn with_hash(hash: [u8; 32]) -> Self {
        Self { hash, stored: Stored::AsHash }
    }

    pub(crate) fn of(clear: &[u8]) -> Self {
        Self::with_hash(Sha256::digest(clear).into())
    }

    pub(crate) fn from_hex(text: &[u8]) -> Option<Self> {
        let digit = |byte: u8| DIGITS.iter().position(|digit| *digit == byte).map(|at| at as u8);
        let (pairs, []) = text.as_chunks() else { return None };
        let bytes = pairs.iter().map(|[high, low]| Some(digit(*high)? << 4 | digit(*low)?));
        bytes.collect::<Option<Vec<_>>>()?.try_into().ok().map(Self::with_hash)
    }

    pub(crate) fn to_hex(self) -> Vec<u8> {
        hex(&self.hash)
    }
}

impl PartialEq for Password {
    fn eq(&self, other: &Self) -> bool {
        self.hash.ct_eq(&other.hash).into()
    }
}

const DIGITS: &[u8; 16] = b"0123456789abcdef";

fn hex(bytes: &[u8]) -> Vec<u8> {
    let halves = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    halves.map(|half| DIGITS[usize::from(half)]).collect()
}

/// Hexadecimal digits with at least `bits` bits from the system's source of secrets.
pub(crate) fn generate_password(bits: usize, system: &System) -> Vec<u8> {
    let mut bytes = vec![0; bits.div_ceil(8)];
    system.fill_random(&mut bytes);
    let mut digits = hex(&bytes);
    digits.truncate(bits.div_ceil(4));
    digits
}
