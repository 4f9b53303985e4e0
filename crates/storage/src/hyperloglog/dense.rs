//! The dense encoding: six bits for each register, lowest bits first, so four in three bytes.

use super::REGISTERS;

pub(super) const LENGTH: usize = REGISTERS / 4 * 3;

fn unpack([low, middle, high]: [u8; 3]) -> [u8; 4] {
    let bits = u32::from_le_bytes([low, middle, high, 0]);
    [bits, bits >> 6, bits >> 12, bits >> 18].map(|bits| bits as u8 & 0x3f)
}

fn pack([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}

pub(super) fn get(body: &[u8], register: usize) -> u8 {
    unpack(body.as_chunks().0[register / 4])[register % 4]
}

pub(super) fn set(body: &mut [u8], register: usize, value: u8) {
    let group = &mut body.as_chunks_mut().0[register / 4];
    let mut values = unpack(*group);
    values[register % 4] = value;
    *group = pack(values);
}

pub(super) fn values(body: &[u8]) -> impl Iterator<Item = u8> {
    body.as_chunks().0.iter().flat_map(|&group| unpack(group))
}

/// Raises each byte of `maxima` to its register's value. Whole groups let this vectorize.
pub(super) fn raise_all(maxima: &mut [u8], body: &[u8]) {
    for (maxima, &group) in maxima.as_chunks_mut::<4>().0.iter_mut().zip(body.as_chunks().0) {
        let values = unpack(group);
        *maxima = std::array::from_fn(|at| maxima[at].max(values[at]));
    }
}
