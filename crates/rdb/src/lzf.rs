//! LZF, the compression of strings in RDB files.
//!
//! The stream is a series of literal runs (`000LLLLL` and L+1 bytes) and copies of earlier output
//! (`LLLDDDDD`, one more length byte if L is 7, then `DDDDDDDD`: L+2 bytes from D+1 back).
//!
//! The `lzf` crate is not used because it clears a 512 KiB table for each string that it compresses,
//! and allocates the length that the input claims before it decompresses.

use super::error::Problem;

const MAX_RUN: usize = 32;
const MIN_COPY: usize = 3;
const MAX_COPY: usize = 264;
const MAX_DISTANCE: usize = 8192;
const LONG_COPY: usize = 7;
const TABLE_BITS: u32 = 12;

type Table = [u32; 1 << TABLE_BITS];

#[derive(Default)]
pub(super) struct Compressor {
    /// Where each hash of three bytes was last seen, counted through all inputs so far. Positions
    /// up to `counted` belong to earlier inputs, so the table needs no clearing between them.
    seen: Option<Box<Table>>,
    counted: u32,
    output: Vec<u8>,
}

/// The next place from `at` on whose three bytes were seen within reach, and where that was.
/// `start` is the table's number for the input's first byte.
fn find_repeat(
    input: &[u8],
    mut at: usize,
    start: u32,
    seen: &mut Table,
) -> Option<(usize, usize)> {
    let three_bytes = |at: usize| Some(u32::from_le_bytes(*input.get(at..)?.first_chunk()?) << 8);
    for misses in 0usize.. {
        let bytes = three_bytes(at)?;
        let slot = &mut seen[(bytes.wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS)) as usize];
        let earlier = std::mem::replace(slot, start + at as u32).wrapping_sub(start) as usize;
        if earlier < at && at - earlier <= MAX_DISTANCE && three_bytes(earlier) == Some(bytes) {
            return Some((at, earlier));
        }
        // Data that has not repeated for a while probably will not: sample it more thinly.
        at += 1 + (misses >> 5).min(32);
    }
    None
}

impl Compressor {
    /// The compressed form of `input`, if it takes at most `limit` bytes.
    pub(super) fn compress(&mut self, input: &[u8], limit: usize) -> Option<&[u8]> {
        let len = u32::try_from(input.len()).ok().filter(|&len| len < u32::MAX)?;
        if len >= u32::MAX - self.counted {
            (self.seen, self.counted) = (None, 0);
        }
        let mut seen = self.seen.take().unwrap_or_else(|| Box::new([0; _]));
        let start = self.counted + 1;
        self.counted += len;
        self.output.clear();

        let mut run_start = 0;
        while let Some((at, earlier)) = find_repeat(input, run_start, start, &mut seen) {
            let pairs = input[at..].iter().zip(&input[earlier..]).take(MAX_COPY);
            let len = pairs.take_while(|(new, old)| new == old).count();
            self.push_runs(&input[run_start..at]);
            self.push_copy(len, at - earlier);
            run_start = at + len;
        }
        self.seen = Some(seen);
        if self.output.len() + (input.len() - run_start) > limit {
            return None;
        }
        self.push_runs(&input[run_start..]);
        (self.output.len() <= limit).then_some(&self.output)
    }

    fn push_runs(&mut self, bytes: &[u8]) {
        for run in bytes.chunks(MAX_RUN) {
            self.output.push((run.len() - 1) as u8);
            self.output.extend_from_slice(run);
        }
    }

    fn push_copy(&mut self, len: usize, distance: usize) {
        debug_assert!(len >= MIN_COPY);
        let (len, distance) = (len - 2, distance - 1);
        self.output.push((len.min(LONG_COPY) << 5 | distance >> 8) as u8);
        if len >= LONG_COPY {
            self.output.push((len - LONG_COPY) as u8);
        }
        self.output.push(distance as u8);
    }
}

/// Replaces `output` with the `len` bytes that `input` must hold.
pub(super) fn decompress(mut input: &[u8], len: u64, output: &mut Vec<u8>) -> Result<(), Problem> {
    const BAD: Problem = Problem::Corrupt("a compressed string is invalid");
    output.clear();
    while let Some(&control) = input.split_off_first() {
        let control = usize::from(control);
        if control < MAX_RUN {
            output.extend_from_slice(input.split_off(..=control).ok_or(BAD)?);
        } else {
            let mut left = (control >> 5) + 2;
            if control >> 5 == LONG_COPY {
                left += usize::from(*input.split_off_first().ok_or(BAD)?);
            }
            let distance =
                (control & 0x1f) << 8 | usize::from(*input.split_off_first().ok_or(BAD)?);
            let from = output.len().checked_sub(distance + 1).ok_or(BAD)?;
            // A copy may overlap its own output; each round doubles what there is to copy from.
            while left > 0 {
                let step = left.min(output.len() - from);
                output.extend_from_within(from..from + step);
                left -= step;
            }
        }
        if output.len() as u64 > len {
            return Err(BAD);
        }
    }
    if output.len() as u64 == len { Ok(()) } else { Err(BAD) }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn repetitive() -> impl Strategy<Value = Vec<u8>> {
        let piece = (vec(any::<u8>(), 1..50), 1..60usize).prop_map(|(unit, n)| unit.repeat(n));
        vec(prop_oneof![piece, vec(0..3u8, 0..200)], 0..12).prop_map(|pieces| pieces.concat())
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn round_trips_whatever_was_compressed_before(inputs in vec(repetitive(), 1..4)) {
            let mut compressor = Compressor::default();
            for input in inputs {
                let packed = compressor.compress(&input, usize::MAX).unwrap();
                let mut fresh = Compressor::default();
                prop_assert_eq!(Some(packed), fresh.compress(&input, packed.len()));
                let mut output = Vec::new();
                decompress(packed, input.len() as u64, &mut output).unwrap();
                prop_assert_eq!(output, input);
            }
        }

        #[test]
        fn a_claimed_length_allocates_nothing(input in vec(any::<u8>(), 0..40)) {
            let mut output = Vec::new();
            prop_assert!(decompress(&input, u64::MAX, &mut output).is_err());
            prop_assert!(output.capacity() <= input.len() * MAX_COPY);
        }
    }

    #[test]
    fn a_copy_may_overlap_its_output() {
        let mut output = Vec::new();
        decompress(&[1, b'a', b'b', 0xe0, 0, 1], 11, &mut output).unwrap();
        assert_eq!(output, b"abababababa");
    }

    #[test]
    fn starts_afresh_when_its_positions_run_out() {
        let input = b"again and again and again";
        let expected = Compressor::default().compress(input, 99).unwrap().to_vec();
        for left in 0..60 {
            let mut compressor = Compressor { counted: u32::MAX - left, ..Compressor::default() };
            for _ in 0..3 {
                assert_eq!(compressor.compress(input, 99).unwrap(), expected);
            }
        }
    }

    #[test]
    fn gives_up_at_the_limit() {
        let mut compressor = Compressor::default();
        assert_eq!(compressor.compress(b"nothing repeats", 15), None);
        assert!(compressor.compress(&[7; 1000], 20).is_some());
    }
}
