//! Integers of any width at any bit offset in a string, highest bit first.

use std::ops::Range;

/// What becomes of a value that does not fit its field.
#[derive(Clone, Copy, Debug)]
pub(super) enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

/// A signed integer type of 1 to 64 bits, or an unsigned one of 1 to 63.
#[derive(Clone, Copy, Debug)]
pub(super) struct IntegerType {
    signed: bool,
    width: u32,
}

impl IntegerType {
    pub(super) fn new(signed: bool, width: i64) -> Option<Self> {
        let widest = if signed { 64 } else { 63 };
        (1..=widest).contains(&width).then_some(Self { signed, width: width as u32 })
    }

    pub(super) fn width(self) -> u32 {
        self.width
    }

    /// The value that `SET` asks for. An unsigned type takes the argument's bits as unsigned, so
    /// a negative one overflows at the top.
    pub(super) fn interpret(self, argument: i64) -> i128 {
        if self.signed { argument.into() } else { argument.cast_unsigned().into() }
    }

    pub(super) fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let min = if self.signed { -(1 << (self.width - 1)) } else { 0 };
        let nearest = value.clamp(min, min + (1 << self.width) - 1);
        match overflow {
            Overflow::Wrap => Some(self.wrap(value as u64)),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == value).then_some(nearest as i64),
        }
    }

    /// The value of the lowest `width` bits.
    fn wrap(self, bits: u64) -> i64 {
        let spare = 64 - self.width;
        let top = bits << spare;
        if self.signed { top.cast_signed() >> spare } else { (top >> spare).cast_signed() }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Field {
    pub(super) kind: IntegerType,
    /// In bits.
    pub(super) offset: u64,
}

impl Field {
    /// The bytes that it touches: nine at most.
    pub(super) fn span(self) -> Range<usize> {
        (self.offset / 8) as usize..self.end().div_ceil(8) as usize
    }

    /// Bytes beyond the end read as zero.
    pub(super) fn read(self, bytes: &[u8]) -> i64 {
        self.kind.wrap((self.window(bytes) >> self.bits_after()) as u64)
    }

    /// `bytes` must reach the end of the span.
    pub(super) fn write(self, bytes: &mut [u8], value: i64) {
        let mask = ((1 << self.kind.width) - 1) << self.bits_after();
        let bits = u128::from(value.cast_unsigned()) << self.bits_after();
        let window = (self.window(bytes) & !mask | bits & mask).to_be_bytes();
        bytes[self.span()].copy_from_slice(&window[window.len() - self.span().len()..]);
    }

    fn end(self) -> u64 {
        self.offset + u64::from(self.kind.width)
    }

    /// How many bits of the span follow the field.
    fn bits_after(self) -> u64 {
        self.end().wrapping_neg() % 8
    }

    fn window(self, bytes: &[u8]) -> u128 {
        self.span()
            .fold(0, |bits, at| bits << 8 | bytes.get(at).map_or(0, |&byte| u128::from(byte)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn kind() -> impl Strategy<Value = IntegerType> {
        (any::<bool>(), 1..=64i64)
            .prop_filter_map("u64", |(signed, width)| IntegerType::new(signed, width))
    }

    fn binary(bytes: &[u8]) -> String {
        bytes.iter().map(|byte| format!("{byte:08b}")).collect()
    }

    proptest! {
        #[test]
        fn a_write_changes_its_own_bits_only(
            kind in kind(), offset in 0..32u64, mut bytes: [u8; 12], value: i64,
        ) {
            let (field, width) = (Field { kind, offset }, kind.width as usize);
            let mut expected = binary(&bytes);
            let place = offset as usize..offset as usize + width;
            expected.replace_range(place, &format!("{value:064b}")[64 - width..]);
            field.write(&mut bytes, value);
            prop_assert_eq!(binary(&bytes), expected);
            prop_assert_eq!(Some(field.read(&bytes)), kind.fit(value.into(), Overflow::Wrap));
        }

        #[test]
        fn overflow_begins_just_outside_the_range(kind in kind(), excess in 1..=2i128) {
            let max = (1i128 << (kind.width - u32::from(kind.signed))) - 1;
            let min = if kind.signed { -max - 1 } else { 0 };
            let fit = |value, overflow| kind.fit(value, overflow).map(i128::from);
            for (edge, outside, wrapped) in
                [(max, max + excess, min + excess - 1), (min, min - excess, max - excess + 1)]
            {
                prop_assert_eq!(fit(edge, Overflow::Fail), Some(edge));
                prop_assert_eq!(fit(outside, Overflow::Fail), None);
                prop_assert_eq!(fit(outside, Overflow::Saturate), Some(edge));
                prop_assert_eq!(fit(outside, Overflow::Wrap), Some(wrapped));
            }
        }
    }
}
