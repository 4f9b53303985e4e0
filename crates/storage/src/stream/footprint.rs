//! How large a node would be as a Redis listpack.
//!
//! `stream-node-max-bytes` counts those bytes, and where a node ends shows in what `XTRIM ~` removes.
//! So nodes are cut by this measure, not by their own, smaller size.

use crate::list::element::canonical_integer;

/// The listpack's header and end mark.
pub(super) const FRAME: usize = 7;

/// The size of an element that holds a count.
pub(super) fn count(count: usize) -> usize {
    integer(count as i64)
}

pub(super) fn integer(value: i64) -> usize {
    match value {
        0..=127 => 2,
        -4096..=4095 => 3,
        -32_768..=32_767 => 4,
        -8_388_608..=8_388_607 => 5,
        -2_147_483_648..=2_147_483_647 => 6,
        _ => 10,
    }
}

pub(super) fn string(bytes: &[u8]) -> usize {
    if let Some(value) = canonical_integer(bytes) {
        return integer(value);
    }
    let header = match bytes.len() {
        0..64 => 1,
        64..4096 => 2,
        _ => 5,
    };
    let encoded = header + bytes.len();
    let back_length = encoded.ilog2() as usize / 7 + 1;
    encoded + back_length
}
